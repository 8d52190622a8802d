"""One module for each part of the console. A page calls the services, and lays out what they say."""

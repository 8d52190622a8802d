"""The web server. It needs no proxy in front of it."""

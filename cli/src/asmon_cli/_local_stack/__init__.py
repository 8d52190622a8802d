"""The four services and the console as processes on this machine."""

"""The web console, where people do their month."""

__version__ = "1.1.0"

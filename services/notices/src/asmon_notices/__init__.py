"""Numbers, renders and serves documents."""

__version__ = "1.1.0"

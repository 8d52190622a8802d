"""Numbers, renders and serves documents."""

__version__ = "1.0.0"

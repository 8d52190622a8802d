"""Takes in the operators' data and keeps every revision of it."""

__version__ = "1.1.0"

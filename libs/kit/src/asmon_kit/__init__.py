"""What asmon's services share."""

__version__ = "1.1.0"

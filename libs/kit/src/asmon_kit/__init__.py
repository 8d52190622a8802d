"""What asmon's services share."""

__version__ = "1.0.0"

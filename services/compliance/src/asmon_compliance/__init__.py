"""Judges every interval and carries each case through the monitoring cycle."""

__version__ = "1.1.0"

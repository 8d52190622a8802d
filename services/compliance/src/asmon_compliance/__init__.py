"""Judges every interval and carries each case through the monitoring cycle."""

__version__ = "1.0.0"

"""Judges every interval and carries each case through the monitoring cycle."""

from asmon_kit.moved_names import keep_released_names

__version__ = "1.2.0"

keep_released_names(__name__)

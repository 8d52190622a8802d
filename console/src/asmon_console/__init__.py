"""The web console, where people do their month."""

from asmon_kit.moved_names import keep_released_names

__version__ = "1.2.0"

keep_released_names(__name__)

"""Turns schedules and findings into statements, exact to the centavo."""

__version__ = "1.1.0"

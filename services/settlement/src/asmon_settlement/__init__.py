"""Turns schedules and findings into statements, exact to the centavo."""

__version__ = "1.0.0"

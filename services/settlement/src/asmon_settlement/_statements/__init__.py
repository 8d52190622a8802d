"""Statements are drawn up and issued here, with their documents."""

"""Runs, from their start to their files and closing lines."""

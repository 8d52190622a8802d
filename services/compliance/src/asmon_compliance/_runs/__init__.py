"""Runs are planned and carried out here, and their results are stored."""

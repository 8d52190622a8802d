"""Checked values, gathered into one block for each day."""

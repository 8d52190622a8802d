"""Changing the rules: the ECO adopts a rulebook from a day, after a preview. All of it is our reading."""

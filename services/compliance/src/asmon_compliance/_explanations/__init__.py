"""The evidence behind a verdict, a plant's fingerprint and a grid's events."""

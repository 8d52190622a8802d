"""A run's verdicts as callers and settlement take them, with their amounts."""

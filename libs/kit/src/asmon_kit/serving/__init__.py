"""A service's process, and what each call to it passes through."""

"""A billing period as people look at it. What is slow to work out is remembered under a key that changes with it."""

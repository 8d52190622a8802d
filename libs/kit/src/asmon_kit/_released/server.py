"""A figure that releases offered. `serving.shares` has the limits on calls."""

THREADS = 128

"""Measures asmon on a simulated market, beside what it takes only to read the same files."""

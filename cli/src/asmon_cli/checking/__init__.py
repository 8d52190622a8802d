"""`asmon check`: from a strange file to a working profile."""

"""Regulating and contingency reserve (ASMM 5.3, 5.4, 5.6 and 5.7)."""

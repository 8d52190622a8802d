"""Doubts: faults of the evidence that could change a verdict. None of this is in the manual, and it changes none."""

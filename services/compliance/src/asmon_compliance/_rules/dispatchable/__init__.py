"""Dispatchable reserve (ASMM 5.5), and interruptible loads."""

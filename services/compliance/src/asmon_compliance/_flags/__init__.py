"""Flags (ASMM 7.2.1), which tell a provider and the SO of breaches as they are found."""

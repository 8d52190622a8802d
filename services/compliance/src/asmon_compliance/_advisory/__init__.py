"""Checks and scores that change no verdict and no statement."""

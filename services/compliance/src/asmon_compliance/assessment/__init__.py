"""Runs: reading stored data, judging it on queues, and keeping, listing and explaining the verdicts."""

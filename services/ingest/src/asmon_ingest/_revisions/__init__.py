"""Stored data, revision by revision, with its corrections."""

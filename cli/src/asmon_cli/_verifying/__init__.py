"""Checks a signed document or an evidence bundle, with no account and no network."""

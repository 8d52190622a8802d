"""Signatures on documents and on evidence bundles."""

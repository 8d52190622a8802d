"""Protobuf messages: conversions, pages and limits on size."""

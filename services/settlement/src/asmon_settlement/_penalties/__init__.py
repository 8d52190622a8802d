"""Penalties for confirmed cases."""

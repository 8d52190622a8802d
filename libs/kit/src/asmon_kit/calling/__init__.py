"""Calls from one program to a service."""

"""Stored data is read here, and turned into the rules' inputs."""

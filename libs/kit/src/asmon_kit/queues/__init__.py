"""Durable jobs, and the replicas that share them."""

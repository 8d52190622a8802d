"""What ingest reports on data: how it was read, what contradicts it, and what is late."""

"""What follows from stored data: who owns a resource, what is late, and what disagrees."""

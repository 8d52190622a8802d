"""A service's own database, with its transactions, write lock and migrations."""

"""A batch on its way in: its files are read, reviewed together, and stored in one transaction."""

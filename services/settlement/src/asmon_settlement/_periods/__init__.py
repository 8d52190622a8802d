"""A billing period as it is stored: its rounds, its cases' outcomes and its statements."""

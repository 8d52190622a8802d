"""The commands for statements, penalties, billings and claims."""

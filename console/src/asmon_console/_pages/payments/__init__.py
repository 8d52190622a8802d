"""The pages for statements, billings and claims."""

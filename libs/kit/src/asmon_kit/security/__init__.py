"""Who is calling, how that is proved, and what each caller may do."""

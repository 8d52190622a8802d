"""What pages are made of: tables, links, words and choices of intervals."""

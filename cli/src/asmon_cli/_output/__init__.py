"""What commands print, and the CSV files that they write."""

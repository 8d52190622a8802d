"""Billings share each period's costs among its customers, and settle what has been corrected since."""

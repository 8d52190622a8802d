"""The parties, and the mail to them."""

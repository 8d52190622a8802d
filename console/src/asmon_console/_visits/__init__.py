"""A request's way through the console: signing in, guards, forms and failures."""

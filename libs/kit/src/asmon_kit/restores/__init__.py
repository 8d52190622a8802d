"""Notices a database that was restored from an older backup than its neighbours', and stops the services' steps."""

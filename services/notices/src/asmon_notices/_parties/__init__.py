"""The parties, with their legal names, addresses and contacts."""

"""A simulated market, and a billing period played through the whole cycle."""

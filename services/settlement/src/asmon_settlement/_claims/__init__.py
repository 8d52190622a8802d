"""Claims for additional compensation."""

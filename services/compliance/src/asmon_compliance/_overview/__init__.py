"""Today's standing, beside each verdict and summed for a period's pages."""

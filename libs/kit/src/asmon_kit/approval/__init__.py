"""A second person for the steps that move more than the operator's sum. All of it is our reading."""

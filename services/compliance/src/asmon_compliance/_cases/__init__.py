"""The steps in one provider's case, from its request to the report."""

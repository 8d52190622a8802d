"""The steps of a billing period, from the ECO's decisions to consolidation."""

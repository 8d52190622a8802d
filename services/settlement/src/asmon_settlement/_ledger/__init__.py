"""The ledger: every peso that has been ordered, as entries that are only added."""

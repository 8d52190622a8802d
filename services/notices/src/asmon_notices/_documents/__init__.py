"""Documents as they are kept: their kinds, numbers, annexes and receipts."""

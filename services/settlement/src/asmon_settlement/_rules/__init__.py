"""Money as pure functions. Amounts are whole centavos, and quantities exact decimals."""

"""Mail to the parties' contacts. It says what and by when, holds no pesos, and is never receipt."""

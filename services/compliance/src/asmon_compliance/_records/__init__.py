"""The cycle as it is stored: rounds, cases, feedback, answers and the audit trail."""

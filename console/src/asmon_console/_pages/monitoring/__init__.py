"""The pages for a period's findings, steps and cases."""

"""The commands for verdicts, the cycle and its cases."""

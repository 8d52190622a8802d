"""The monitoring cycle (ASMM section 7): its steps, its cases and each interval's standing."""

"""The monitoring cycle and its cases: their records, their steps and what happens by itself."""

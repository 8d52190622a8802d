"""The values in cells: numbers, times, units and quality codes."""

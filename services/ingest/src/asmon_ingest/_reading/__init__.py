"""From the bytes of a file, or typed messages, to checked columns."""

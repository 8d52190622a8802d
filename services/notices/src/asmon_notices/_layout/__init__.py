"""What each document says, and how it is laid out as a PDF."""

"""What happens unasked: runs, lapses, and deliveries to settlement and notices."""

"""What a party's two tools share, the command line and the console: connections, sending files, and plots."""

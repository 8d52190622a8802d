"""What a sheet's columns mean, from its header and from what its sender states."""

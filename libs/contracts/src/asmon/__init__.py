"""Python stubs of asmon's gRPC contracts."""

__version__ = "1.0.0"

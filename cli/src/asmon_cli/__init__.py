"""The asmon command: a gRPC client, the local launcher, the report and the demo."""

__version__ = "1.1.0"

"""asmon's gRPC contracts: generated stubs and codes, and what the options say of access and schemas."""

__version__ = "1.2.0"

"""Tables and telemetry: their formats, and reading them from ingest."""

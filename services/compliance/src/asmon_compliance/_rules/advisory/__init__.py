"""The Dispatch Protocol's checks and the regulation scores. They change no verdict."""

"""The recorder's own log."""

"""The loopback server and its pages."""

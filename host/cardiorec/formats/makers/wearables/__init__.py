"""Exports of straps, watches and their apps."""

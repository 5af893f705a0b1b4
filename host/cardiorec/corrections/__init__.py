"""Corrections made by hand: what they say, their file, and applying them to findings."""

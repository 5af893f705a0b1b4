"""Telling what kind each beat is, and finding ventricular rhythms."""

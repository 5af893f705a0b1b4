"""Breaths from a belt, thoracic impedance, airflow or mask pressure."""

from cardiorec.respiration.breaths import detect_breaths

__all__ = ["detect_breaths"]

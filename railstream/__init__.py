"""Fatigue monitoring of bridges from strain streams."""

__version__ = "0.1.0"

"""Interference filter, baseline and passage detection."""

"""Simulated campaigns with a known answer."""

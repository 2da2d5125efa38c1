"""Reliability indices."""

"""Trains and their effect on a structure."""

"""Calibrations of the codes against traffic, as the sources make them."""

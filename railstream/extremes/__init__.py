"""Extreme values of passage maxima."""

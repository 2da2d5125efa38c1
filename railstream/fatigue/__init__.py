"""Cycle counting, S-N curves, spectra and life."""

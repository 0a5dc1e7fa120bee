"""Φ as a few quanta in a frame that displaces and squeezes all modes together."""

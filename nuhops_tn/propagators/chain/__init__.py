"""Φ as a matrix product state, with the oscillators among the sites."""

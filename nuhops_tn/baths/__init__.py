"""Baths and cavities, from exponentials or from a spectral density."""

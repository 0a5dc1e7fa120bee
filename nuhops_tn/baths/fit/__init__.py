"""From a spectral density to a few exponentials and their noise."""

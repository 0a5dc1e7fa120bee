"""Baths that several operators share, with a matrix of correlations."""

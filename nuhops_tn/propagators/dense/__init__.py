"""Φ as one array: Fock states of the oscillators by levels of the system."""

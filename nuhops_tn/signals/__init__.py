"""Noise paths and functions of time, in the form that steppers read."""

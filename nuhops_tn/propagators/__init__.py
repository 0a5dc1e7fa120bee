"""Steppers that advance one trajectory: TDVP, TEBD and dense."""

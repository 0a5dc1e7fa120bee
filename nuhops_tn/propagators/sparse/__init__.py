"""The form of `Dense` for aggregates, which keeps single pairs of a tier and a level."""

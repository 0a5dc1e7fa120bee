"""The truncated Wigner method: the classical limit of the equation, with its quantum noise."""

"""The entries of `e_ops`: what each needs, and how it is read."""

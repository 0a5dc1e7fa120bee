"""The default backend: the steps of `in_quimb`, on the state's bare arrays by compiled kernels."""

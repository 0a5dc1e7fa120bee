"""Error control: from `tol` to every threshold. Begin with `budget`."""

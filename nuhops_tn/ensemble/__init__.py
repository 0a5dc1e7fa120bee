"""One trajectory, many, their workers and their checkpoints."""

"""Other processes and machines that run batches of trajectories."""

"""Many trajectories: their order, when to stop, and checkpoints."""

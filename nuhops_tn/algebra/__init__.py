"""Sites, their operators and kets, and rotations of spins."""

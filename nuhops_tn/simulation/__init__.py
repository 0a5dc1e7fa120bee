"""Running a plan: the time loop, jumps and forks, and what a result remembers of its request."""

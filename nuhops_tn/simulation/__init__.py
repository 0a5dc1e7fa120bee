"""One trajectory: checking the request, the time loop, and observing."""

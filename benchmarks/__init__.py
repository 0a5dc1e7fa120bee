"""Speed and memory, as ratios to peers. Run all of it with `python -m benchmarks`."""

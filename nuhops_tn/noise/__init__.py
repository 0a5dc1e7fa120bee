"""Sample paths of stationary complex Gaussian processes."""

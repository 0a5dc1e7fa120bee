"""Results as files and as labelled arrays."""

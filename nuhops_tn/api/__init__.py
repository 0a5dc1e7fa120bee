"""The functions that users call to run something."""

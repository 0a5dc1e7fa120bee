"""What the user describes: the model, its state and what to observe."""

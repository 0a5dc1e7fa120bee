"""What the user describes: sites, operators, baths, states and observables."""

"""From the arguments of a call to every choice that is made for it."""

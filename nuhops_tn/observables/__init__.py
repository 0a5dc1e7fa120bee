"""A class for each kind of observable, and for each kind of quantity that a result holds."""

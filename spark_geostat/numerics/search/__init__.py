"""Finding the neighbours of targets, in a k-d tree or on a lattice."""

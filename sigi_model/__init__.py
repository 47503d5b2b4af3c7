"""Robot parameters, dynamics, networks and the files that hold them."""

"""Plants and their expressions, networks, loops, and the files that hold them."""

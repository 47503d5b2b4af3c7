"""Laying the nodes out in processes, starting them and ending them."""

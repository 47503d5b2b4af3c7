"""The balancing robot: its settings, its equations of motion, and the plant that they give."""

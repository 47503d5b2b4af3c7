"""Tube design, labelling and training, for any plant."""

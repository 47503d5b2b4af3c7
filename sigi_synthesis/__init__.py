"""Identification, LQR and tube design, labelling and training."""

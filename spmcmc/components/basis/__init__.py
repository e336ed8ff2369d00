"""Basis functions. `sp.basis` exports them."""

"""The auxiliary lattice."""

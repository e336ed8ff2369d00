"""Sums over pairs of sites."""

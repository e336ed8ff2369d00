"""Metropolis moves on a compiled target of a few dimensions."""

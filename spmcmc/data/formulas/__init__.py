"""Formulas, which are read and never run."""

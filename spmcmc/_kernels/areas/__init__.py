"""Areal effects: sparse algebra for their precision, and a table of their covariance."""

"""The model for non-Gaussian data, whose hidden process cannot be integrated out."""

"""Fits, predictions and scores, the same for every model."""

"""Summaries of predictive distributions."""

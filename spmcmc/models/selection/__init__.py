"""Bayesian site selection (Park 2012, chapters III and IV)."""

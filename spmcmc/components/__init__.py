"""The small parts that models are made of: correlations, bases, priors and families."""

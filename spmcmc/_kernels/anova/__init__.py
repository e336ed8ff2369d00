"""The spatial ANOVA."""

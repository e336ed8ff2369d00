"""The spatial ANOVA of Kang and Cressie (2013)."""

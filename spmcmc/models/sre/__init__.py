"""The spatial random effects model of Kang and Cressie (2011)."""

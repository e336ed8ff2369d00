"""Chains, the driver that runs them, and their diagnostics."""

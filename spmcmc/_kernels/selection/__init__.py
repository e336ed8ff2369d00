"""Site selection."""

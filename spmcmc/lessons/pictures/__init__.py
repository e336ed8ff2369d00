"""Functions that draw each lesson on a panel's axes."""

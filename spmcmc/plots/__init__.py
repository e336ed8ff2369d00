"""Functions that draw on a given Axes or Figure. Importing any of them loads matplotlib."""

"""From what users pass (tables, formulas, sites and arguments) to checked float64 arrays."""

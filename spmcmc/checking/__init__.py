"""Whether a model suits its data: variograms, held-out predictions, checks and the report."""

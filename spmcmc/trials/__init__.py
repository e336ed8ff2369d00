"""Factorial simulation studies: `run_study` and `study_means`."""

"""What all the rest needs to run well: checks, warnings, threads, memory and progress."""

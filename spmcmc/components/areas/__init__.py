"""The intrinsic CAR: what users write, its scaled precision, and how that is factorised."""

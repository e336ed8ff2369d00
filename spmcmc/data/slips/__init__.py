"""Finds what is legal in a table but probably a slip. Each finding is a sentence with a remedy."""

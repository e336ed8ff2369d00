"""Data and harnesses that tests share."""

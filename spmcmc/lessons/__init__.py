"""What the classroom panels compute, on the unit square, from a mapping of their settings.

Each lesson also writes the Python that gives its results through the public API.
"""

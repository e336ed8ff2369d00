"""What the classroom panels compute, from a mapping of their settings. All lives on the unit square.

Each lesson also writes the Python that gives its results through the public API.
"""

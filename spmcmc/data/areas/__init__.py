"""Which areas are neighbours, and which area each row of a table lies in."""

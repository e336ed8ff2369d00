"""The auxiliary lattice models of Park (2012, chapter II)."""

"""The papers' formulas in plain, dense NumPy. Nothing here imports spmcmc."""

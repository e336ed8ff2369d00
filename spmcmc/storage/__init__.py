"""Files that spmcmc writes: saved fits, and tables for spreadsheets."""

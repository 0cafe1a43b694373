"""Terms to columns, and what was learnt from the fitted rows."""

"""Array API helpers: backends, precision, gathers and reductions by segment."""

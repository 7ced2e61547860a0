"""Reading and writing tables, and choosing what in them to cluster."""

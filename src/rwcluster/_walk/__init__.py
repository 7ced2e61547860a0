"""Stage 3: the paper's walk."""

"""Stage 1: from rows to particles."""

"""Stage 2: from particles to a table of their nearest."""

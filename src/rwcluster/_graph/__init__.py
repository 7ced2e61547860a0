"""Stage 4: from neighbours and positions to a small graph of groups, where the rows are."""

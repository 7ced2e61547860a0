"""Stage 5: from the small graph of groups to clusters, on the host."""

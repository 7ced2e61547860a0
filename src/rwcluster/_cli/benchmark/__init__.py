"""``rwcluster benchmark``. Start at `run`."""

"""What batch jobs need: teams, checkpoints, signals and sweeps."""

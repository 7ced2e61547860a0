"""What a fit computes on: its device, its memory budget and its team of processes."""

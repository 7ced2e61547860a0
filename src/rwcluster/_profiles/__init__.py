"""Saying what the clusters are: the columns that set each apart, and how that is shown."""

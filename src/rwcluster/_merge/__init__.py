"""From the end of the walk to a hierarchy of clusters."""

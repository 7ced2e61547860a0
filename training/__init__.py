"""The simulation, and the fit of the models that choose the clusters and the noise."""

"""Stage 4: from neighbours and positions to a small graph of groups. Start at `build`.

This stage runs on the device that holds the rows. Only the graph of groups goes to the host.

Terms:

- A *particle* is one distinct row. Its *weight* counts its copies, or sums their sample weights.
- A *pile* is a set of equal or nearly equal rows, and counts as one row. Equal rows are one
  particle already, so `repeats` looks only for the piles of several particles.
- A particle's *core distance* is to its 4th nearest neighbour, and its *scale* is the distance to
  its 12th. Nearer neighbours stand in for a small input or a small `min_cluster_size`.
- The *growth* is ``log(scale / core distance)``. It is less in more dimensions.
- A particle's *mass* is its weight, capped by its neighbours' mean weight, in units of the mean
  over all particles. Densities and edge weights go by mass, and cluster sizes by weight.
- The *sparsity* is the scale, corrected for the mass. It is higher where the density is lower.
- A `Spacing` holds these measures for each particle, or for each group.
- An *edge* leads from a particle to one of its nearest. The weights of a particle's edges sum to
  its mass.
- A *group* is a particle, a pile, or in a large input a small set of nearby particles.
- A *border* is all the edges between two groups. Its *cut weight* is the sum of their weights.
- A *bridge* is a faint border that is added between two components, to make the graph connected.

Steps:

1. Estimate the spacing around each particle (`spacing`), and correct it in piles (`repeats`).
2. Pool the particles into groups (`coarsen`).
3. Weigh the edges, and sum them into borders (`borders`). Sum the particles of each group.
4. Bridge the components (`bridges`), and weaken the borders of far outliers (`outliers`).
"""

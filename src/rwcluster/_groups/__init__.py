"""Stage 5: from the small graph of groups to clusters, on the host. Start at `merge`.

Terms, beside those of `_graph` (particle, pile, group, border, mass, sparsity, spacing):

- A `Tree` has the groups as its *leaves*. A *join* makes one cluster of two, which are its *sides*.
  A *node* is a leaf or a join: among n leaves, join i is node n + i.
- A *summary* is a node's weight and its `Spacing`, as one row of a table (`summary`).
- A cluster is *light* if it weighs less than `min_cluster_size`.
- A *gap* is empty space between two clusters that is too wide to be due to chance.
- A *placeholder* is a join of cost -inf, which is only there to complete a tree.
- A *candidate* is a join that may be undone: it has no light side, and is no placeholder.
- A *split* is the undoing of a join. Its *support* is the probability that the sides are distinct.
- A *cut* is the flat clustering that some splits leave. The *automatic* cut is the one that the fit
  chooses. A *cut weight* is something else: the weight of the edges between two sides.
- A *zone* is a set of leaves that a coarser tree has as one leaf (`Tree.under`).
- A particle's *level* is ``log_sparsity + log_core``, by which `membership` compares it with its
  cluster.
- d is the intrinsic dimension.

Steps of the default merge, of which `group_clustering` runs 1 to 5:

1. Build a tree by always making the cheapest join (`agglomerate`).
2. Move the groups at the edge of a cluster to the cluster that they are most tied to (`refine`).
3. Measure each candidate (`joins`, `projection`, `statistics`, `line_statistics`), and estimate the
   probability that its sides belong together (`join_model`, `network`).
4. Choose the automatic cut (`choose`), and reorder the joins so that any number of clusters is a
   cut of one tree (`cluster_tree`).
5. If noise is wanted, find it (`noise`), and repeat steps 1 to 4 without it.
6. Carry the result over to the particles (`membership`, `hierarchy`, `clustering`).

`centroid` is the paper's merge, and `consensus` combines the results of several walks.
"""

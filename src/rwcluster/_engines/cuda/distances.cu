// Distances between chosen pairs (_neighbours/distances.py).

struct Pairs {
  const int* own;
  const int* other;
  real* distance;
  i64 count;
  i64 width;
};

KERNEL wide_distances(Coordinates coordinates, Pairs pairs) {
  FOR_EACH_WARP(pair, pairs.count) {
    real squares = coordinates.squares(pairs.own[pair / pairs.width], pairs.other[pair]);
    if (lane() == 0) pairs.distance[pair] = sqrt(squares);
  }
}

// Rows too short to share out: a lane for each pair.
KERNEL narrow_distances(Coordinates coordinates, Pairs pairs) {
  FOR_EACH_THREAD(pair, pairs.count) {
    const real* a = coordinates.queries + pairs.own[pair / pairs.width] * coordinates.columns;
    pairs.distance[pair] = sqrt(narrow_squares(a, coordinates.points + pairs.other[pair] * coordinates.columns, coordinates.columns));
  }
}

// Distances in many columns. A warp reads the two rows side by side, so loads are coalesced.

struct Tables {
  const real* queries;
  const real* points;
  i64 columns;

  // Every lane gets the result.
  INLINE real squares(i64 i, i64 j) const {
    const real *a = queries + i * columns, *b = points + j * columns;
    real total = 0;
    for (int axis = lane(); axis < columns; axis += WARP) {
      real offset = b[axis] - a[axis];
      total = fma(offset, offset, total);
    }
    return warp_sum(total);
  }
};

struct Pairs {
  const int* own;
  const int* other;
  real* distance;
  i64 count;
  i64 width;
};

KERNEL wide_distances(Tables tables, Pairs pairs) {
  FOR_EACH_WARP(pair, pairs.count) {
    real squares = tables.squares(pairs.own[pair / pairs.width], pairs.other[pair]);
    if (lane() == 0) pairs.distance[pair] = sqrt(squares);
  }
}

// Rows too short to share out: a lane for each pair.
KERNEL narrow_distances(Tables tables, Pairs pairs) {
  FOR_EACH_THREAD(pair, pairs.count) {
    const real* a = tables.queries + pairs.own[pair / pairs.width] * tables.columns;
    const real* b = tables.points + pairs.other[pair] * tables.columns;
    real total = 0;
    for (int axis = 0; axis < tables.columns; ++axis) total = fma(b[axis] - a[axis], b[axis] - a[axis], total);
    pairs.distance[pair] = sqrt(total);
  }
}

struct Side {
  const int* rows;
  const float* half;
  i64 count;
};

// A warp scans one row of a tile of products, and measures what the product cannot rule out.
KERNEL select_nearest(Tables tables, const float* products, Side here, Side there, Lists lists) {
  FOR_EACH_WARP(row, here.count) {
    i64 i = here.rows[row];
    List list(lists, i);
    float half = here.half[row], bound = list.bound() / 2;
    for (int first = 0; first < there.count; first += WARP) {
      int column = first + lane();
      bool real_column = column < there.count;
      float least = real_column ? half + there.half[column] - products[row * there.count + column] : 0;
      unsigned passing = __ballot_sync(EVERYONE, real_column && least < bound);
      while (passing) {
        int j = there.rows[first + __ffs(passing) - 1];
        passing &= passing - 1;
        list.insert(sort_key(tables.squares(i, j), lists.rank[j]));
        bound = list.bound() / 2;
        passing &= __ballot_sync(EVERYONE, least < bound);
      }
    }
    list.store();
  }
}

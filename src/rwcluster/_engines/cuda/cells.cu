// The search among a few cells for each query (_neighbours/cells.py). It measures in float32.

struct Cells {
  const float* points;  // (columns, count), in the order of the cells, so loads are coalesced
  const i64* starts;
  i64 count;
  i64 columns;
};

struct Probes {
  const float* queries;
  const int* probe;  // (queries, width)
  i64 width;
  const i64* rows;  // the queries of this launch
  i64 count;
};

// A warp takes one query, and each lane one point of a cell. `lists.rank` follows the points.
KERNEL search_cells(Cells cells, Probes probes, Lists lists) {
  FOR_EACH_WARP(task, probes.count) {
    i64 i = probes.rows[task];
    const float* query = probes.queries + i * cells.columns;
    List list(lists, i);
    float bound = list.bound();
    for (int n = 0; n < probes.width; ++n) {
      int cell = probes.probe[i * probes.width + n];
      for (i64 first = cells.starts[cell], end = cells.starts[cell + 1]; first < end; first += WARP) {
        i64 at = min(first + lane(), end - 1);
        float squares = 0;
        for (int axis = 0; axis < cells.columns; ++axis) {
          float offset = cells.points[axis * cells.count + at] - query[axis];
          squares = fma(offset, offset, squares);
        }
        u64 key = sort_key(squares, lists.rank[at]);
        unsigned passing = __ballot_sync(EVERYONE, first + lane() < end && squares < bound);
        while (passing) {
          list.insert(__shfl_sync(EVERYONE, key, __ffs(passing) - 1));
          passing &= passing - 1;
          bound = list.bound();
          passing &= __ballot_sync(EVERYONE, squares < bound);
        }
      }
    }
    list.store();
  }
}

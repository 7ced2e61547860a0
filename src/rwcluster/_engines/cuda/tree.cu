// A warp takes 32 neighbouring queries through the tree of boxes (_neighbours/boxes.py) together,
// so its lanes never part, and each leaf is read once, into shared memory.
// There are so few COLUMNS that a query fits in registers.

const int KEPT = 16;  // nearest that one pass finds

struct BoxTree {
  real* boxes;
  const real* points;
  i64 count;
  i64 base;  // the first leaf; a leaf has a point for each lane
};

// The queries of a pass, and the warps of them that one launch takes.
struct Share {
  i64 first;
  i64 last;
  i64 first_warp;
  i64 warps;
};

// One lane's query. A lane past the end repeats the last one, and writes nothing.
struct Query {
  i64 index;
  bool active;
  real value[COLUMNS];

  INLINE Query(const real* table, Share share, i64 task) {
    index = share.first + (share.first_warp + task) * WARP + lane();
    active = index < share.last;
    index = active ? index : share.last - 1;
#pragma unroll
    for (int axis = 0; axis < COLUMNS; ++axis) value[axis] = table[index * COLUMNS + axis];
  }

  // The same operations in every kernel, so a pair that one counts is one that the next lists.
  INLINE real squares(const real* point) const {
    real total = 0;
#pragma unroll
    for (int axis = 0; axis < COLUMNS; ++axis) {
      real offset = point[axis] - value[axis];
      total = fma(offset, offset, total);
    }
    return total;
  }

  INLINE real squared_gap(const BoxTree& tree, unsigned node) const {
    const real* low = tree.boxes + 2 * (i64)node * COLUMNS;
    real total = 0;
#pragma unroll
    for (int axis = 0; axis < COLUMNS; ++axis) {
      real gap = greater(greater(low[axis] - value[axis], value[axis] - low[COLUMNS + axis]), 0);
      total = fma(gap, gap, total);
    }
    return total;
  }
};

__shared__ real staged[WARPS][WARP * COLUMNS];

INLINE const real* stage(const BoxTree& tree, int first, int size) {
  const real* leaf = tree.points + (i64)first * COLUMNS;
  real* copy = staged[threadIdx.x / WARP];
  __syncwarp();
  for (int at = lane(); at < size * COLUMNS; at += WARP) copy[at] = leaf[at];
  __syncwarp();
  return copy;
}

// Calls visit(j, squared distance) for the points within each lane's limit, which may shrink. It
// goes from the node `home` outward, or only ONWARD to later nodes.
template <bool ONWARD = false, class Visit>
INLINE void search(const BoxTree& tree, unsigned home, const Query& query, const real& limit, Visit visit) {
  unsigned node = home, root = home, base = (unsigned)tree.base;
  while (root) {
    real gap = query.squared_gap(tree, node);
    bool reached = gap <= limit && gap < infinite();
    if (__any_sync(EVERYONE, reached)) {
      if (node < base) {
        node *= 2;
        continue;
      }
      int first = (node - base) * WARP, size = min(WARP, (int)tree.count - first);
      const real* leaf = stage(tree, first, size);
#pragma unroll 1
      for (int n = 0; reached && n < size; ++n) {
        real squares = query.squares(leaf + n * COLUMNS);
        if (squares <= limit) visit(first + n, squares);
      }
    }
    while (node != root && (node & 1)) node >>= 1;
    if (node != root) {
      ++node;
    } else {
      while (ONWARD && home > 1 && (home & 1)) home >>= 1;
      node = root = home ^ 1;
      home >>= 1;
    }
  }
}

INLINE void fit_box(const BoxTree& tree, i64 node, int axis) {
  const int columns = COLUMNS;
  real low = infinite(), high = -infinite();
  if (node < tree.base) {
    const real* left = tree.boxes + 4 * node * columns + axis;
    low = lesser(left[0], left[2 * columns]);
    high = greater(left[columns], left[3 * columns]);
  } else {
    i64 first = (node - tree.base) * WARP;
    for (i64 j = first; j < first + WARP && j < tree.count; ++j) {
      low = lesser(low, tree.points[j * columns + axis]);
      high = greater(high, tree.points[j * columns + axis]);
    }
  }
  tree.boxes[2 * node * columns + axis] = low;
  tree.boxes[(2 * node + 1) * columns + axis] = high;
}

// A block boxes `span` of the nodes from `level` to twice that, and all that lie only above those.
KERNEL fit_boxes(BoxTree tree, i64 level, i64 span) {
  for (i64 part = blockIdx.x; part < level / span; part += gridDim.x) {
    for (i64 first = level + part * span, nodes = span; nodes; first /= 2, nodes /= 2) {
      for (int entry = threadIdx.x; entry < nodes * COLUMNS; entry += blockDim.x)
        fit_box(tree, first + entry / COLUMNS, entry % COLUMNS);
      __syncthreads();
    }
  }
}

struct Nearest {
  const real* queries;
  const int* rank;
  const int* of_rank;
  int* other;
  real* distance;
  i64 width;
};

// The keys stay sorted in registers. A wider table takes one pass for each KEPT columns.
KERNEL find_nearest(BoxTree tree, Share share, Nearest nearest) {
  FOR_EACH_WARP(task, share.warps) {
    Query query(nearest.queries, share, task);
    unsigned home = 1;
    while (home < tree.base) {
      home *= 2;
      bool right = query.squared_gap(tree, home + 1) < query.squared_gap(tree, home);
      home += __popc(__ballot_sync(EVERYONE, right)) > WARP / 2;
    }
    u64 floor = 0;
    for (int done = 0; done < nearest.width; done += KEPT) {
      // A short pass uses the last places, so that its limit is the last key all the same.
      int unused = max(0, done + KEPT - (int)nearest.width);
      u64 keys[KEPT];
#pragma unroll
      for (int n = 0; n < KEPT; ++n) keys[n] = n < unused ? 0 : NOTHING;
      real limit = infinite();
      search(tree, home, query, limit, [&](int j, real squares) {
        u64 key = sort_key(squares, nearest.rank[j]);
        if (key < floor || key >= keys[KEPT - 1]) return;
#pragma unroll
        for (int n = KEPT - 1; n > 0; --n) keys[n] = key < keys[n - 1] ? keys[n - 1] : min(key, keys[n]);
        keys[0] = min(key, keys[0]);
        limit = past(keys[KEPT - 1]);
      });
      floor = keys[KEPT - 1] + 1;
      i64 row = (query.index - share.first) * nearest.width + done - unused;
#pragma unroll
      for (int n = 0; n < KEPT; ++n) {
        if (n < unused || !query.active) continue;
        int j = nearest.of_rank[(unsigned)keys[n]];
        nearest.other[row + n] = j;
        nearest.distance[row + n] = sqrt(query.squares(tree.points + (i64)j * COLUMNS));
      }
    }
  }
}

// Each pair within reach, from its earlier point. With no `own` it counts each point's, and given
// the running totals of those counts it lists them, under the points' `rows`.
struct Found {
  const int* rows;
  i64* ends;
  int* own;
  int* other;
  real* distance;
};

KERNEL list_pairs(BoxTree tree, Share share, double reach, Found found) {
  real limit = (real)(reach * reach);
  FOR_EACH_WARP(task, share.warps) {
    Query query(tree.points, share, task);
    i64 i = query.index, used = found.own && i ? found.ends[i - 1] : 0;
    search<true>(tree, (unsigned)(tree.base + share.first_warp + task), query, limit, [&](int j, real squares) {
      if (j <= i || !query.active) return;
      if (found.own) found.own[used] = found.rows[i], found.other[used] = found.rows[j], found.distance[used] = sqrt(squares);
      ++used;
    });
    if (!found.own && query.active) found.ends[i] = used;
  }
}

// One round of spreading the lowest label among points within reach.
KERNEL lowest_labels(BoxTree tree, Share share, double reach, const int* label, int* lowest) {
  real limit = (real)(reach * reach);
  FOR_EACH_WARP(task, share.warps) {
    Query query(tree.points, share, task);
    int least = label[query.index];
    search(tree, 1, query, limit, [&](int j, real) { least = min(least, label[j]); });
    if (query.active) lowest[query.index] = least;
  }
}

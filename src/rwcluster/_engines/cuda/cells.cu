// The search among a few cells for each query (_neighbours/cells.py). A warp takes one query, and
// each lane one point of a cell. `lists.rank` follows the points, which are in the order of the cells.

struct Probes {
  const int* probe;  // (queries, width)
  i64 width;
  const i64* starts;  // of the cells
  const i64* rows;  // the queries of this launch
  i64 count;
};

// squares(n, place, at) is the squared distance to point `at`, which has that place in the n-th cell.
template <class Squares>
INLINE void search_probes(const Probes& probes, i64 query, const NearestKeys& lists, Squares squares_to) {
  List list(lists, query);
  float bound = list.bound();
  for (int n = 0; n < probes.width; ++n) {
    int cell = probes.probe[query * probes.width + n], start = (int)probes.starts[cell];
    for (int first = start, end = (int)probes.starts[cell + 1]; first < end; first += WARP) {
      int at = min(first + lane(), end - 1);
      float squares = squares_to(n, at - start, at);
      unsigned passing = __ballot_sync(EVERYONE, first + lane() < end && squares < bound);
      while (passing) {
        int from = __ffs(passing) - 1;
        list.insert(sort_key(__shfl_sync(EVERYONE, squares, from), lists.rank[first + from]));
        bound = list.bound();
        passing &= passing - 1 & __ballot_sync(EVERYONE, squares < bound);
      }
    }
  }
  list.store();
}

struct Floats {
  const float* queries;
  const float* points;  // (columns, count), so that loads are coalesced
  i64 count;
  i64 columns;
};

LIST_KERNEL search_cells(Probes probes, Floats floats, NearestKeys lists) {
  FOR_EACH_LIST(task, probes.count) {
    const float* query = floats.queries + probes.rows[task] * floats.columns;
    search_probes(probes, probes.rows[task], lists, [&](int, int, int at) {
      float squares = 0;
      const float* point = floats.points + at;
#pragma unroll 1
      for (int axis = 0; axis < (int)floats.columns; ++axis, point += floats.count)
        squares = fma(*point - query[axis], *point - query[axis], squares);
      return squares;
    });
  }
}

// In 8 bits, the queries and the points of a cell are cut into runs of SIDE, and each pair of runs is
// a tile of one batched product.
const int SIDE = 128;

// Copies rows[first[tile] + n] to row n of each tile, word by word. Past the end it repeats the last.
KERNEL gather_tiles(const int* table, i64 words, const int* rows, i64 count, const int* first, i64 tiles, int* to) {
  FOR_EACH_WARP(line, tiles * SIDE) {
    i64 row = rows[min(first[line / SIDE] + line % SIDE, count - 1)];
    for (int word = lane(); word < words; word += WARP) to[line * words + word] = table[row * words + word];
  }
}

struct Products {
  const int* tiles;  // (tiles, SIDE, SIDE)
  const i64* line;  // for each query of this launch and each of its cells, its row in a first tile
  const float* query_squares;
  const float* point_squares;
};

LIST_KERNEL search_products(Probes probes, Products products, NearestKeys lists) {
  FOR_EACH_LIST(task, probes.count) {
    float own = products.query_squares[probes.rows[task]];
    const i64* line = products.line + task * probes.width;
    search_probes(probes, probes.rows[task], lists, [&](int n, int place, int at) {
      int product = products.tiles[(line[n] + place / SIDE * SIDE) * SIDE + place % SIDE];
      return own + products.point_squares[at] - 2 * (float)product;
    });
  }
}

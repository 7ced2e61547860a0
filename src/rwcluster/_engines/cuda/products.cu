// Blocks of rows, and what their matrix product rules out (_neighbours/blocks.py).

struct Rounding {
  const real* points;
  const int* rows;
  const real* centre;
  const float* error;  // or null
  i64 count;
  i64 columns;
  i64 padded;
  double levels;
  double relative;  // the rounding of a sum
  double slack;
  double farthest;
  double tiny;
};

// A warp rounds one row to 8 bits, and works out its part of the bounds.
KERNEL round_rows(Rounding given, signed char* rough, float* half, float* scale) {
  float tiny = (float)given.tiny, relative = (float)given.relative, slack = (float)given.slack;
  FOR_EACH_WARP(row, given.count) {
    const real* point = given.points + given.rows[row] * given.columns;
    auto value = [&](int axis) {
      return (float)lesser(greater(point[axis] - given.centre[axis], -(real)given.farthest), (real)given.farthest);
    };
    float largest = tiny, squares = 0, lost = 0;
    for (int axis = lane(); axis < given.columns; axis += WARP) largest = fmaxf(largest, fabsf(value(axis)));
    for (int by = WARP / 2; by; by /= 2) largest = fmaxf(largest, __shfl_xor_sync(EVERYONE, largest, by));
    float step = largest / (float)given.levels;
    for (int axis = lane(); axis < given.padded; axis += WARP) {
      float exact = axis < given.columns ? value(axis) : 0, whole = rintf(exact / step), off = exact - whole * step;
      rough[row * given.padded + axis] = (signed char)whole;
      squares = fmaf(whole, whole, squares);
      lost = fmaf(off, off, lost);
    }
    squares = (float)warp_sum(squares) * step * step, lost = sqrtf((float)warp_sum(lost));
    if (lane()) continue;
    lost += relative * (lost + sqrtf(squares)) + (given.error ? given.error[row] : 0) + tiny;
    half[row] = (squares * ((1 - relative) / 2) - (1 + 1 / slack) * lost * lost) / (1 + slack);
    scale[row] = step / sqrtf(1 + slack);
  }
}

struct Side {
  const int* rows;
  const float* half;
  const float* scale;  // null if the products are floats, and not integers to be scaled
  i64 count;
};

struct Tile {
  const int* products;
  i64 stride;

  // A lower bound on half the squared distance.
  INLINE float least(const Side& here, i64 row, const Side& there, int column) const {
    int bits = products[row * stride + column];
    float product = here.scale ? (float)bits * there.scale[column] * here.scale[row] : __int_as_float(bits);
    return here.half[row] + there.half[column] - product;
  }
};

// A warp scans one row of a tile, and measures what the product cannot rule out. It starts at the
// row's own place, since in a tile of a block with itself the nearest are there.
LIST_KERNEL select_nearest(Coordinates coordinates, Tile tile, Side here, Side there, NearestKeys lists) {
  FOR_EACH_LIST(row, here.count) {
    List list(lists, here.rows[row]);
    float bound = list.bound() / 2;
    int width = (int)there.count, runs = (width + WARP - 1) / WARP, own = min((int)row / WARP, runs - 1);
    for (int turn = 0; turn < runs; ++turn) {
      int first = (own + (turn & 1 ? runs - (turn + 1) / 2 : turn / 2)) * WARP;
      first -= first < width ? 0 : runs * WARP;
      float least = first + lane() < width ? tile.least(here, row, there, first + lane()) : (float)infinite();
      unsigned passing = __ballot_sync(EVERYONE, least < bound);
      while (passing) {
        int j = there.rows[first + __ffs(passing) - 1];
        passing &= passing - 1;
        list.insert(sort_key(coordinates.squares(here.rows[row], j), lists.rank[j]));
        bound = list.bound() / 2;
        passing &= __ballot_sync(EVERYONE, least < bound);
      }
    }
    list.store();
  }
}

// A warp counts the entries of one row that may be within `limit`. Given the running totals of those
// counts, it lists them.
KERNEL list_close(Tile tile, Side here, Side there, double limit, i64* ends, i64* entries) {
  FOR_EACH_WARP(row, here.count) {
    i64 used = entries && row ? ends[row - 1] : 0;
    for (int column = lane(); column - lane() < there.count; column += WARP) {
      bool close = column < there.count && 2 * tile.least(here, row, there, column) <= (float)limit;
      unsigned passing = __ballot_sync(EVERYONE, close);
      if (entries && close) entries[used + __popc(passing & (1u << lane()) - 1)] = row * there.count + column;
      used += __popc(passing);
    }
    if (!entries && !lane()) ends[row] = used;
  }
}

// A block turns one square at a time in shared memory, so that loads and stores are both coalesced.
KERNEL transpose(const float* from, i64 rows, i64 columns, float* to) {
  __shared__ float square[WARP][WARP + 1];
  i64 across = (columns + WARP - 1) / WARP;
  for (i64 task = blockIdx.x; task < across * ((rows + WARP - 1) / WARP); task += gridDim.x) {
    i64 top = task / across * WARP, left = task % across * WARP;
    for (int n = threadIdx.x / WARP; n < WARP; n += WARPS)
      if (top + n < rows && left + lane() < columns) square[n][lane()] = from[(top + n) * columns + left + lane()];
    __syncthreads();
    for (int n = threadIdx.x / WARP; n < WARP; n += WARPS)
      if (left + n < columns && top + lane() < rows) to[(left + n) * rows + top + lane()] = square[lane()][n];
    __syncthreads();
  }
}

// Equal rows (_prepare/distinct.py), and the k-d order (_prepare/order.py).

const int CHUNK = 1024;  // points that a block orders on its own

struct Rows {
  const real* points;
  i64 count;
  i64 columns;

  INLINE real at(unsigned row, int axis) const { return points[row * columns + axis]; }

  // Its coordinate, as bits that order alike. It is measured from a point nearby to keep its digits.
  INLINE u64 ordered(unsigned row, unsigned origin, int axis) const {
    unsigned bits = __float_as_uint((float)(at(row, axis) - at(origin, axis)));
    return bits >> 31 ? ~bits : bits | 1u << 31;
  }

  // A warp samples the points member(0) to member(size - 1), with a lane for each axis.
  template <class Member>
  INLINE int widest_axis(i64 size, Member member) const {
    real most = -1;
    int widest = 0;
    for (int axis = lane(); axis < columns; axis += WARP) {
      real origin = at(member(0), axis), total = 0, squares = 0;
      for (int n = 1; n < WARP; ++n) {
        real offset = at(member(n * size / WARP), axis) - origin;
        total += offset;
        squares = fma(offset, offset, squares);
      }
      real spread = squares - total * (total / WARP);
      widest = spread > most ? axis : widest;
      most = greater(most, spread);
    }
    for (int step = WARP / 2; step; step /= 2) {
      real spread = __shfl_xor_sync(EVERYONE, most, step);
      int axis = __shfl_xor_sync(EVERYONE, widest, step);
      if (spread > most || (spread == most && axis < widest)) most = spread, widest = axis;
    }
    return widest;
  }
};

// Equal rows get equal digests. Each of `parts` threads adds its share of a row.
KERNEL digest_rows(Rows rows, i64 parts, u64* digest) {
  FOR_EACH_THREAD(task, rows.count * parts) {
    const u64 GOLDEN = 0x9E3779B97F4A7C15ull;
    u64 total = 0;
    for (i64 axis = task % parts; axis < rows.columns; axis += parts) {
      u64 state = __double_as_longlong(rows.at(task / parts, axis)) + (axis + 1) * GOLDEN;
      for (int round = 0; round < 2; ++round) state = (state ^ state >> 32) * GOLDEN;
      total += state ^ state >> 32;
    }
    atomicAdd(digest + task / parts, total);
  }
}

KERNEL find_repeat(const u64* sorted, i64 count, int* found) {
  FOR_EACH_THREAD(i, count - 1)
    if (sorted[i] == sorted[i + 1] && !*found) atomicMax(found, 1);
}

// The order so far. A key holds a cell, then as much of a coordinate as fits, and then a row.
struct Order {
  const u64* keys;  // null at first
  i64 row_bits;

  INLINE unsigned operator[](i64 i) const { return (unsigned)(keys ? keys[i] & (1ull << row_bits) - 1 : i); }
};

// Sorting these keys sorts every cell of `size` points along its own axis.
KERNEL split_keys(Rows rows, Order order, i64 size, u64* keys) {
  const int SHARE = CHUNK / WARPS;
  int cell_bits = 64 - __clzll((rows.count - 1) / size), kept = min(32, 64 - cell_bits - (int)order.row_bits);
  FOR_EACH_WARP(task, (rows.count + SHARE - 1) / SHARE) {
    i64 cell = task * SHARE / size, first = cell * size;
    int axis = rows.widest_axis(min(size, rows.count - first), [&](i64 n) { return order[first + n]; });
    for (i64 i = task * SHARE + lane(); i < min((task + 1) * SHARE, rows.count); i += WARP) {
      u64 place = rows.ordered(order[i], order[first], axis) >> (32 - kept);
      keys[i] = ((u64)cell << kept | place) << order.row_bits | order[i];
    }
  }
}

// The levels from cells of `largest` points down, by bitonic sorts in shared memory.
KERNEL split_chunks(Rows rows, Order order, i64 largest, int* result) {
  __shared__ u64 keys[CHUNK];
  int span = (int)largest;
  for (i64 start = blockIdx.x * largest; start < rows.count; start += gridDim.x * largest) {
    int count = (int)min(largest, rows.count - start);
    for (int i = threadIdx.x; i < span; i += blockDim.x) keys[i] = i < count ? order[start + i] : ~0ull;
    __syncthreads();
    for (int size = span; size > WARP; size /= 2) {
      for (int first = threadIdx.x / WARP * size; first < count; first += WARPS * size) {
        int end = min(first + size, count);
        unsigned origin = (unsigned)keys[first];
        int axis = rows.widest_axis(end - first, [&](i64 n) { return (unsigned)keys[first + n]; });
        __syncwarp();
        for (int i = first + lane(); i < end; i += WARP)
          keys[i] = rows.ordered((unsigned)keys[i], origin, axis) << 32 | (unsigned)keys[i];
      }
      __syncthreads();
      for (int run = 2; run <= size; run *= 2) {
        for (int half = run / 2; half; half /= 2) {
          for (int pair = threadIdx.x; pair < span / 2; pair += blockDim.x) {
            int low = 2 * pair - (pair & half - 1), high = 2 * half == run ? low ^ run - 1 : low + half;
            u64 one = keys[low], other = keys[high];
            if (one > other) keys[low] = other, keys[high] = one;
          }
          __syncthreads();
        }
      }
    }
    for (int i = threadIdx.x; i < count; i += blockDim.x) result[start + i] = (int)keys[i];
    __syncthreads();
  }
}

// Put before each of the other sources, which are compiled with REAL (float or double) defined.
// A kernel takes structs whose fields are pointers, long long and double, in the order of the
// named tuples that launch.py packs. It needs no headers.

typedef REAL real;
typedef long long i64;
typedef unsigned long long u64;

const int WARP = 32, WARPS = 4;  // in a block
const unsigned EVERYONE = 0xffffffffu;
const u64 NOTHING = 0x7f800000ffffffffull;  // the key of an endless distance, and of rank -1

#define KERNEL extern "C" __global__ void __launch_bounds__(WARP * WARPS, 1)
// One that keeps a list waits on memory, so it is held to few registers, and many warps take turns.
#define LIST_KERNEL extern "C" __global__ void __launch_bounds__(WARP * WARPS, sizeof(real) == 4 ? 12 : 8)
#define INLINE __device__ __forceinline__
// Each warp takes every so-many-th task.
#define FOR_EACH_WARP(task, count) \
  for (i64 task = (i64)blockIdx.x * WARPS + threadIdx.x / WARP; task < (count); task += (i64)gridDim.x * WARPS)
#define FOR_EACH_THREAD(i, count) \
  for (i64 i = (i64)blockIdx.x * blockDim.x + threadIdx.x; i < (count); i += (i64)gridDim.x * blockDim.x)

struct Range {
  i64 first;
  i64 last;
};

INLINE int lane() { return threadIdx.x % WARP; }
INLINE real infinite() { return (real)__int_as_float(0x7f800000); }
INLINE real lesser(real a, real b) { return a < b ? a : b; }
INLINE real greater(real a, real b) { return a > b ? a : b; }

// The same permutation as mix() in _arrays/hashing.py.
INLINE unsigned mix(unsigned word) {
  word = (word ^ (word >> 16)) * 0x21F0AAADu;
  word = (word ^ (word >> 15)) * 0x735A2D97u;
  return word ^ (word >> 15);
}

// Every lane gets the same result.
INLINE real warp_sum(real value) {
  for (int step = WARP / 2; step; step /= 2) value += __shfl_xor_sync(EVERYONE, value, step);
  return value;
}

// Keys order by squared distance as a float, and then by rank.
INLINE u64 sort_key(real squares, int rank) {
  return (u64)__float_as_uint((float)lesser(squares, (real)3e38f)) << 32 | (unsigned)rank;
}

// A little past the last key kept, since a lower rank wins a tie.
INLINE real past(u64 key) {
  float squares = __uint_as_float((unsigned)(key >> 32));
  return squares < 3e38f ? (real)(squares * (1 + 3e-7f) + 1e-37f) : infinite();
}

// The squared distance between two rows, by one thread.
INLINE real narrow_squares(const real* a, const real* b, i64 columns) {
  real total = 0;
  for (int axis = 0; axis < columns; ++axis) total = fma(b[axis] - a[axis], b[axis] - a[axis], total);
  return total;
}

struct Coordinates {
  const real* queries;
  const real* points;
  i64 columns;

  // A warp reads the two rows side by side, so loads are coalesced. Every lane gets the result.
  INLINE real squares(i64 i, i64 j) const {
    const real *a = queries + i * columns, *b = points + j * columns;
    real total = 0;
#pragma unroll 2
    for (int axis = lane(); axis < (int)columns; axis += WARP) {
      real offset = b[axis] - a[axis];
      total = fma(offset, offset, total);
    }
    return warp_sum(total);
  }
};

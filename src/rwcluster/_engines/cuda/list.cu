// One query's nearest so far, as sorted keys that a warp keeps together.

const int STAGED_KEYS = 256;  // a longer list stays in global memory
__shared__ u64 staged_keys[WARPS][STAGED_KEYS];

// As FOR_EACH_WARP, in fewer registers. A launch has far fewer than 2^31 queries.
#define FOR_EACH_LIST(task, count) \
  for (int task = blockIdx.x * WARPS + threadIdx.x / WARP; task < (int)(count); task += gridDim.x * WARPS)

struct NearestKeys {
  const int* rank;
  u64* keys;
  i64 width;
};

struct List {
  u64 *kept, *keys;
  int width;

  INLINE List(const NearestKeys& lists, i64 query) : kept(lists.keys + query * lists.width), width((int)lists.width) {
    keys = width <= STAGED_KEYS ? staged_keys[threadIdx.x / WARP] : kept;
    copy(keys, kept);
  }

  INLINE void copy(u64* to, const u64* from) const {
    __syncwarp();
#pragma unroll 1
    for (int at = lane(); at < width; at += WARP) to[at] = from[at];
    __syncwarp();
  }

  // The squared distance past which nothing can enter.
  INLINE float bound() const { return (float)past(keys[width - 1]); }

  // Every lane gives the same key. The larger keys move up a place, from the end backward.
  INLINE void insert(u64 entering) {
#pragma unroll 1
    for (int at = (width - 1) / WARP * WARP + lane(); at >= 0; at -= WARP) {
      bool moves = at < width && entering < keys[at];
      u64 before = moves && at ? keys[at - 1] : 0;
      __syncwarp();
      if (moves) keys[at] = max(entering, before);
      __syncwarp();
    }
  }

  INLINE void store() const { copy(kept, keys); }
};

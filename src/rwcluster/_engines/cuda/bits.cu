// The search among rows of bits (_neighbours/bits.py). A point's rank is its number.

const int QUERIES = 8;  // of a warp, which share each word that it loads

struct BitRows {
  const unsigned* words;  // the queries' by rows; the points' by columns, so loads are coalesced
  const int* sizes;
  i64 count;
};

struct BitMetric {
  i64 words;
  i64 columns;  // which divide Hamming's distance; 0 for Jaccard's
};

// In float64, so that ties are those of the host. Few pairs get here, so one copy of it will do.
__device__ __noinline__ u64 exact_key(int apart, int whole, int point) {
  double distance = (double)apart / whole;
  return sort_key(distance * distance, point);
}

KERNEL nearest_bits(BitRows queries, BitRows points, BitMetric metric, NearestKeys lists, Range range) {
  FOR_EACH_WARP(task, (range.last - range.first + QUERIES - 1) / QUERIES) {
    i64 first = range.first + task * QUERIES;
    const unsigned* own[QUERIES];
    u64 worst[QUERIES];
    float bound[QUERIES];
#pragma unroll
    for (int q = 0; q < QUERIES; ++q) {
      own[q] = queries.words + min(first + q, range.last - 1) * metric.words;
      worst[q] = NOTHING;
      bound[q] = first + q < range.last ? 2.0f : -1.0f;
    }
    for (i64 start = 0; start < points.count; start += WARP) {
      i64 point = min(start + lane(), points.count - 1);
      int shared[QUERIES] = {};
      for (int word = 0; word < (int)metric.words; ++word) {
        unsigned theirs = points.words[word * points.count + point];
#pragma unroll
        for (int q = 0; q < QUERIES; ++q) shared[q] += __popc(theirs & own[q][word]);
      }
#pragma unroll
      for (int q = 0; q < QUERIES; ++q) {
        int either = queries.sizes[min(first + q, range.last - 1)] + points.sizes[point] - shared[q];
        int apart = either - shared[q], whole = metric.columns ? (int)metric.columns : max(either, 1);
        bool near = start + lane() < points.count && apart <= bound[q] * whole;
        u64 key = near ? exact_key(apart, whole, (int)point) : NOTHING;
        unsigned passing = __ballot_sync(EVERYONE, key < worst[q]);
        if (!passing) continue;
        List list(lists, first + q);
        for (; passing; passing &= passing - 1) list.insert(__shfl_sync(EVERYONE, key, __ffs(passing) - 1));
        worst[q] = list.keys[list.width - 1];
        bound[q] = fminf(sqrtf(list.bound()) * 1.000001f, 2.0f);
        list.store();
      }
    }
  }
}

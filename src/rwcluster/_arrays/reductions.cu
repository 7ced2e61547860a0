// Reductions for any engine on CuPy (reductions.py). Each kernel serves both precisions, since every
// one is compiled on a first run.

typedef long long i64;
typedef unsigned long long u64;

const int TABLES = 8;
const int RUN = 16;  // values for each thread, which adds up those of one segment on its own
const int LOWEST = -900;  // an exponent whose grids are still normal; `top` counts from it

struct Table {
  const void* values;  // null stands for ones
  i64 single;
  i64 width;
  i64 start;  // of its sums

  __device__ double at(i64 i) const {
    return !values ? 1 : single ? ((const float*)values)[i] : ((const double*)values)[i];
  }
};

struct Tables {
  Table each[TABLES];
};

struct Sums {
  const int* segment;
  const double* weight;
  i64 rows;
  i64 bits;  // of the number of rows
  double* high;
  double* low;
  int* top;
  i64 size;
};

// Pass 0 finds each sum's largest term, pass 1 adds the terms' two parts, and pass 2 joins those.
extern "C" __global__ void segment_sum(i64 pass, Tables tables, Sums sums) {
  i64 thread = (i64)blockIdx.x * blockDim.x + threadIdx.x, threads = (i64)gridDim.x * blockDim.x;
  if (pass == 2) {
    for (i64 i = thread; i < sums.size; i += threads) sums.high[i] += sums.low[i];
    return;
  }
  Table table = tables.each[0];
#pragma unroll
  for (int n = 1; n < TABLES; ++n)
    if (n == blockIdx.y) table = tables.each[n];
  // A thread keeps to one column, and at least a warp's width of values is read side by side.
  i64 rows_at_once = (31 + table.width) / table.width, stride = rows_at_once * table.width;
  for (i64 task = thread; task / stride * rows_at_once * RUN < sums.rows; task += threads) {
    i64 row = task / stride * rows_at_once * RUN + task % stride / table.width, column = task % table.width;
    i64 end = min(row + rows_at_once * RUN, sums.rows);
    while (row < end) {
      int own = sums.segment[row];
      i64 cell = table.start + own * table.width + column;
      int coarse = pass ? sums.top[cell] + LOWEST - 53 : 0, fine = coarse + (int)sums.bits - 53;
      double high = 0, low = 0;
      for (; row < end && sums.segment[row] == own; row += rows_at_once) {
        double term = table.at(row * table.width + column);
        if (sums.weight) term = __dmul_rn(sums.weight[row], term);
        if (!pass) {
          high = fmax(high, fabs(term));
          continue;
        }
        double first = ldexp(rint(ldexp(term, -coarse)), coarse);
        high += first;
        if (first != term) low += ldexp(rint(ldexp(term - first, -fine)), fine);
      }
      if (pass) {
        if (high != 0) atomicAdd(sums.high + cell, high);
        if (low != 0) atomicAdd(sums.low + cell, low);
      } else if (high != 0) {
        int exponent = min(ilogb(high), 1023) + 1 + (int)sums.bits - LOWEST;
        if (exponent > sums.top[cell]) atomicMax(sums.top + cell, exponent);
      }
    }
  }
}

// Magnitudes order as their bits do, and NaN comes after infinity.
extern "C" __global__ void largest_magnitude(Table table, i64 size, u64* bits) {
  u64 most = 0;
  for (i64 i = (i64)blockIdx.x * blockDim.x + threadIdx.x; i < size; i += (i64)gridDim.x * blockDim.x)
    most = max(most, (u64)__double_as_longlong(table.at(i)) << 1 >> 1);
  if (most > *bits) atomicMax(bits, most);
}

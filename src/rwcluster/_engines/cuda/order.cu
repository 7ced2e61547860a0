// One level of the k-d order (_prepare/order.py).

struct Level {
  const real* points;
  const int* order;
  i64 count;
  i64 columns;
  i64 size;  // of a cell
  int* axis;
};

// A warp samples a cell, and picks the axis along which the sample is widest.
KERNEL widest_axes(Level level) {
  FOR_EACH_WARP(cell, (level.count + level.size - 1) / level.size) {
    i64 first = cell * level.size, size = min(level.size, level.count - first);
    const real* point = level.points + level.order[first + lane() * size / WARP] * level.columns;
    real most = -1;
    int widest = 0;
    for (int axis = 0; axis < level.columns; ++axis) {
      real offset = point[axis] - warp_sum(point[axis]) / WARP, spread = warp_sum(offset * offset);
      widest = spread > most ? axis : widest;
      most = greater(most, spread);
    }
    if (lane() == 0) level.axis[cell] = widest;
  }
}

// Sorting these keys sorts every cell along its own axis.
KERNEL split_keys(Level level, u64* keys) {
  FOR_EACH_THREAD(i, level.count) {
    i64 cell = i / level.size;
    const real* start = level.points + level.order[cell * level.size] * level.columns;
    int axis = level.axis[cell];
    unsigned bits = __float_as_uint((float)(level.points[level.order[i] * level.columns + axis] - start[axis]));
    keys[i] = (u64)cell << 32 | (bits >> 31 ? ~bits : bits | 1u << 31);
  }
}

// What each particle's nearest say of the data around it (_graph/spacing.py).

struct NeighbourTable {
  const int* other;
  const real* distance;
  i64 count;
  i64 width;

  INLINE int neighbour(i64 i, i64 column) const { return other[i * width + column]; }
  INLINE real length(i64 i, i64 column) const { return distance[i * width + min(column, width - 1)]; }
};

INLINE real log_length(real length, real typical) {
  return log((real)(float)lesser(greater(length / typical, (real)1e-12), (real)1e30));
}

struct Logs {
  const real* scale;
  double typical;
  i64 core;
  i64 furthest;  // of the neighbours that give the dimension
  double most_growth;
  real* log_core;
  real* log_scale;
  real* growth;
};

KERNEL log_spacings(NeighbourTable table, Logs logs) {
  real typical = (real)logs.typical;
  FOR_EACH_THREAD(i, table.count) {
    logs.log_core[i] = log_length(table.length(i, logs.core), typical);
    logs.log_scale[i] = log_length(logs.scale[i], typical);
    real near = 0;
    for (int k = 1; k < logs.furthest; ++k) near += log_length(table.length(i, k), typical);
    real growth = log_length(table.length(i, logs.furthest), typical) - near / (real)(logs.furthest - 1);
    logs.growth[i] = lesser(growth, (real)logs.most_growth);
  }
}

KERNEL count_in_degree(NeighbourTable table, int* in_degree) {
  FOR_EACH_THREAD(i, table.count) atomicAdd(in_degree + table.neighbour(i, 1), 1);
}

KERNEL discount_hubs(const int* in_degree, i64 count, i64 most, real* discount) {
  FOR_EACH_THREAD(i, count) discount[i] = (real)most / (real)max((i64)in_degree[i], most);
}

// Numbers that are not negative order as their bits do.
INLINE void lower(float* at, float value) { atomicMin((int*)at, __float_as_int(value)); }
INLINE void lower(double* at, double value) { atomicMin((i64*)at, __double_as_longlong(value)); }

KERNEL narrow_even_runs(NeighbourTable table, double even_step, i64 run, real* scale) {
  real factor = (real)even_step;
  auto is_even = [&](i64 i) {
    real step = table.length(i, 2);
    return step < factor * table.length(i, 1) && table.length(i, 3) > factor * step;
  };
  FOR_EACH_THREAD(i, table.count) {
    if (!is_even(i)) continue;
    int even = 0;
    for (int k = 0; k < run; ++k) even += is_even(table.neighbour(i, k));
    for (int k = 0; k < run && even >= run - 1; ++k) {
      int j = table.neighbour(i, k);
      lower(scale + j, greater(table.length(table.neighbour(i, 0), 2), table.length(j, 1)));
    }
  }
}

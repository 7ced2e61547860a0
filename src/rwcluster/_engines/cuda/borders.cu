// The edges between particles, summed over the borders between their groups (_graph/borders.py).
// It is compiled after spacing.cu.

struct Edges {
  i64 first;  // the row at which the table starts
  const real* walked;  // each entry's length after the step, or null
  const real* scale;
  const real* mass;
  const real* pull;
  const int* group;
  double walked_share;
  double sharpness;
  double faint;
};

KERNEL weigh_edges(Table table, Edges edges, real* weight, bool* crossing) {
  real share = (real)edges.walked_share, sharpness = (real)edges.sharpness, faint = (real)edges.faint;
  FOR_EACH_THREAD(row, table.count) {
    i64 i = edges.first + row, start = row * table.width, end = start + table.width;
    real total = 0;
    crossing[start] = false;
    for (i64 at = start + 1; at < end; ++at) {
      int j = table.other[at];
      real length = table.distance[at];
      if (edges.walked) length += share * (edges.walked[at] - length);
      real stretch = lesser(length / greater(edges.scale[i], edges.scale[j]), (real)1e6);
      stretch *= stretch;
      total += weight[at] = (exp(-sharpness * stretch) + faint / (1 + stretch)) * edges.pull[j];
      crossing[at] = edges.group[j] != edges.group[i];
    }
    for (i64 at = start + 1; at < end; ++at) weight[at] = (float)(weight[at] * (edges.mass[i] / total));
  }
}

// A pair of groups is the lower one's number above the higher one's.
struct Borders {
  u64* pair;
  real* cut_weight;
  real* sparsity_sum;
  real* log_reachability;
  i64 count;
};

struct Crossing {
  const i64* entry;
  const real* weight;
  const real* log_core;
  const real* log_sparsity;
  double typical;
};

KERNEL list_crossings(Table table, Edges edges, Crossing crossing, Borders borders) {
  real typical = (real)crossing.typical;
  FOR_EACH_THREAD(n, borders.count) {
    i64 at = crossing.entry[n], i = edges.first + at / table.width;
    int j = table.other[at], a = edges.group[i], b = edges.group[j];
    real core = greater(crossing.log_core[i], crossing.log_core[j]);
    borders.pair[n] = (u64)min(a, b) << 32 | (unsigned)max(a, b);
    borders.cut_weight[n] = crossing.weight[at];
    borders.sparsity_sum[n] = crossing.weight[at] * greater(crossing.log_sparsity[i], crossing.log_sparsity[j]);
    borders.log_reachability[n] = greater(log_length(table.distance[at], typical), core);
  }
}

KERNEL mark_runs(Borders borders, const i64* order, bool* opens) {
  FOR_EACH_THREAD(n, borders.count) opens[n] = !n || borders.pair[order[n]] != borders.pair[order[n - 1]];
}

// A warp adds up one run of equal pairs, in a fixed order.
KERNEL fold_runs(Borders borders, const i64* order, const i64* starts, Borders folded) {
  FOR_EACH_WARP(run, folded.count) {
    i64 end = run + 1 < folded.count ? starts[run + 1] : borders.count;
    real weight = 0, sparsity = 0, least = infinite();
    for (i64 n = starts[run] + lane(); n < end; n += WARP) {
      weight += borders.cut_weight[order[n]];
      sparsity += borders.sparsity_sum[order[n]];
      least = lesser(least, borders.log_reachability[order[n]]);
    }
    weight = warp_sum(weight), sparsity = warp_sum(sparsity);
    for (int step = WARP / 2; step; step /= 2) least = lesser(least, __shfl_xor_sync(EVERYONE, least, step));
    if (lane()) continue;
    folded.pair[run] = borders.pair[order[starts[run]]];
    folded.cut_weight[run] = weight;
    folded.sparsity_sum[run] = sparsity;
    folded.log_reachability[run] = least;
  }
}

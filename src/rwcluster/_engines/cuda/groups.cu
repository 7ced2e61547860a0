// Joining small groups to their closest (_graph/coarsen.py). It is compiled after spacing.cu.

KERNEL list_links(NeighbourTable table, const int* rank, i64 core, const real* limit, int* other, float* length) {
  FOR_EACH_THREAD(link, table.count * core) {
    i64 i = link / core, column = link % core + 1;
    int j = other[link] = table.neighbour(i, column);
    real apart = table.length(i, column), dice = mix(mix(rank[i]) ^ rank[j]) >> 16;
    length[link] = (float)(apart <= limit[j] ? apart * (1 + dice * (real)0x1p-22f) : infinite());
  }
}

KERNEL open_round(const int* group, i64 particles, i64 count, int* size, u64* best, int* parent) {
  FOR_EACH_THREAD(i, particles) {
    atomicAdd(size + group[i], 1);
    if (i < count) best[i] = NOTHING, parent[i] = (int)i;
  }
}

struct Round {
  const int* other;
  const float* length;
  i64 count;  // of particles
  i64 width;
  const int* group;
  const int* size;
  double small;
};

// A cost's bits above a group's number order as the pair does.
KERNEL make_offers(Round round, u64* best) {
  float small = (float)round.small;
  int width = (int)round.width;
  FOR_EACH_THREAD(link, round.count * width) {
    int own = round.group[link / width], to = round.group[round.other[link]];
    float cost = round.length[link] * sqrtf((float)round.size[to]);
    if (to != own && (float)round.size[own] < small && cost < __int_as_float(0x7f800000))
      atomicMin(best + own, (u64)__float_as_uint(cost) << 32 | (unsigned)to);
  }
}

INLINE int find(const volatile int* parent, int member) {
  while (parent[member] != member) member = parent[member];
  return member;
}

// A root is only ever hung under a lower one, so the sets do not depend on the order of threads.
KERNEL take_offers(const u64* best, int* parent, i64 count) {
  FOR_EACH_THREAD(own, count) {
    if (best[own] == NOTHING) continue;
    int a = (int)own, b = (int)(unsigned)best[own];
    while ((a = find(parent, a)) != (b = find(parent, b)))
      if (atomicCAS(parent + max(a, b), max(a, b), min(a, b)) == max(a, b)) break;
  }
}

KERNEL find_roots(const int* parent, i64 count, int* root, bool* is_root) {
  FOR_EACH_THREAD(own, count) is_root[own] = (root[own] = find(parent, (int)own)) == own;
}

KERNEL number_roots(const i64* roots, i64 count, int* number) {
  FOR_EACH_THREAD(n, count) number[roots[n]] = (int)n;
}

KERNEL regroup(const int* group, i64 particles, const int* root, const int* number, int* joined) {
  FOR_EACH_THREAD(i, particles) joined[i] = number[root[group[i]]];
}

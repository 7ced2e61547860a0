// One round of joining small groups to their closest (_graph/coarsen.py).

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

KERNEL find_roots(const int* parent, int* root, i64 count) {
  FOR_EACH_THREAD(own, count) root[own] = find(parent, (int)own);
}

// The edges between particles, summed over the borders between their groups (_graph/borders.py).
// It is compiled after spacing.cu.

struct Edges {
  const real* walked;  // the positions after the step, or null
  i64 columns;
  const real* walked_length;  // in many columns, each entry's length after the step
  const real* scale;
  const real* mass;
  const real* discounted_mass;
  const real* log_core;
  const real* log_sparsity;
  const int* group;
  double typical;
  double walked_share;
  double sharpness;
  double faint;

  // The weight of an edge, before its particle's mass is shared out.
  INLINE real nearness(const NeighbourTable& table, i64 i, int column) const {
    int j = table.neighbour(i, column);
    real length = table.length(i, column), after = length;
    if (walked_length) after = walked_length[i * table.width + column];
    else if (walked) after = sqrt(narrow_squares(walked + i * columns, walked + j * columns, columns));
    length += (real)walked_share * (after - length);
    real stretch = lesser(length / greater(scale[i], scale[j]), (real)1e6);
    stretch *= stretch;
    return (exp(-(real)sharpness * stretch) + (real)faint / (1 + stretch)) * discounted_mass[j];
  }
};

// One border, in a hash table that starts as zeros. Its sums are integers, so their order is free.
struct Slot {
  u64 pair;  // the lower group above the higher one
  u64 cut_weight;
  u64 sparsity_sum;
  u64 reach;  // the bits of the least log reachability, in falling order
  int exponent;  // the biased one of the heaviest edge
  int edges;

  // The binary places of `cut_weight`. A log sparsity is under 128, so the other sum has 7 fewer.
  INLINE int places() const { return 62 - (32 - __clz(edges)) - (exponent - 126); }
};

struct Slots {
  Slot* slots;
  i64 size;  // a power of two
  int* counts;  // the borders, and whether any found no room

  INLINE Slot* find(int a, int b) const {
    u64 pair = (u64)min(a, b) << 32 | (unsigned)max(a, b);
    i64 at = mix(mix(min(a, b)) ^ max(a, b));
    for (int tries = 1; tries <= 48; at += tries++) {
      Slot* slot = slots + (at & size - 1);
      u64 held = slot->pair ? slot->pair : atomicCAS(&slot->pair, 0ull, pair);
      if (!held || held == pair) return slot;
    }
    if (!counts[1]) atomicMax(counts + 1, 1);
    return nullptr;
  }
};

INLINE u64 falling(u64 bits) { return bits >> 63 ? bits : bits ^ ~0ull >> 1; }  // its own inverse

// The first pass finds each border's slot and scale, and the second one adds.
KERNEL add_edges(NeighbourTable table, Edges edges, Slots slots, i64 adding) {
  FOR_EACH_THREAD(i, table.count) {
    unsigned crossing = 0;
    for (int column = 1; column < table.width; ++column)
      crossing |= (edges.group[table.neighbour(i, column)] != edges.group[i]) << column;
    real total = 0;
    for (int column = 1; crossing && column < table.width; ++column) total += edges.nearness(table, i, column);
    for (; crossing; crossing &= crossing - 1) {
      int column = __ffs(crossing) - 1, j = table.neighbour(i, column);
      Slot* slot = slots.find(edges.group[i], edges.group[j]);
      if (!slot) break;
      float weight = (float)(edges.nearness(table, i, column) * (edges.mass[i] / total));
      if (adding) {
        real sparsity = weight * greater(edges.log_sparsity[i], edges.log_sparsity[j]);
        atomicAdd(&slot->cut_weight, (u64)llrint(ldexp((real)weight, slot->places())));
        atomicAdd(&slot->sparsity_sum, (u64)llrint(ldexp(sparsity, slot->places() - 7)));
      } else {
        real core = greater(edges.log_core[i], edges.log_core[j]);
        real reach = greater(log_length(table.length(i, column), (real)edges.typical), core);
        atomicMax(&slot->reach, falling(__double_as_longlong(reach)));
        atomicMax(&slot->exponent, __float_as_int(weight) >> 23);
        atomicAdd(&slot->edges, 1);
      }
    }
  }
}

struct Border {
  int a, b;
  real cut_weight, sparsity_sum, log_reachability;
};

// They come in any order.
KERNEL list_borders(Slots slots, Border* borders) {
  FOR_EACH_THREAD(n, slots.size) {
    Slot slot = slots.slots[n];
    if (!slot.pair) continue;
    borders[atomicAdd(slots.counts, 1)] = {
        (int)(slot.pair >> 32), (int)slot.pair, ldexp((real)(i64)slot.cut_weight, -slot.places()),
        ldexp((real)(i64)slot.sparsity_sum, 7 - slot.places()), (real)__longlong_as_double(falling(slot.reach))};
  }
}

// One side of some pairs of groups: group g is that side of pairs[starts[g]:starts[g + 1]].
struct Sides {
  const int* starts;
  const int* pairs;
};

// One turn of _graph/bridges.py: each pair's member on this side that is nearest to its `target`, or
// with none the one of lowest rank. The low half of a key is the member.
KERNEL nearest_members(Rows rows, const int* group, const int* rank, Sides sides, const u64* target, u64* found) {
  FOR_EACH_THREAD(i, rows.count) {
    for (int at = sides.starts[group[i]]; at < sides.starts[group[i] + 1]; ++at) {
      int pair = sides.pairs[at];
      u64 key = (u64)rank[i] << 32 | i;
      if (target) {
        const real* there = rows.points + (unsigned)target[pair] * rows.columns;
        key = sort_key(narrow_squares(rows.points + i * rows.columns, there, rows.columns), (int)i);
      }
      atomicMin(found + pair, key);
    }
  }
}

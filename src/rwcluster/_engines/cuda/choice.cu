// Eq. 7 to 9, 18 and 19 for one particle, whose neighbours come from a tree or from a list.
//
// A `Near` gives them as items: each(wanted, visit) calls visit(item, distance) for all of them if
// `wanted`, who(item) is the neighbour, and distance(item) and first(item) are how far it is now and
// was at the start. All lanes of a warp have to call `each` together.

struct StepInputs {
  const real* start;
  const real* weight;
  const int* rank;
  const real* degree;
  const real* first_degree;
  double reach;
  double bandwidth;
  double collision;
  double slack;
  i64 by_degree;
};

struct Moves {
  real* positions;
  i64* target;
  real* probability;
  real* length;
};

struct Degrees {
  const real* weight;
  real* degree;
  i64* faces;
  double reach;
};

// The n-th particle's die is entries ends[n] - ends[0] to ends[n + 1] - ends[0] of the last three.
struct Dice {
  i64 key0;
  i64 key1;
  const i64* ends;
  int* owners;
  real* edges;
  int* counts;
};

// Eq. 4 and 5. Also counts the faces of the particle's die: ceil(w) for a neighbour of weight w.
template <class Near>
INLINE void count_degree(const Near& near, const Degrees& out) {
  real total = 0;
  i64 sides = 0;
  near.each(true, [&](int item, real) {
    total += out.weight[near.who(item)];
    sides += (i64)ceil(out.weight[near.who(item)]);
  });
  if (near.active) out.degree[near.slot] = total, out.faces[near.slot] = sides;
}

template <class Near>
struct Choice {
  const Near& near;
  const StepInputs& inputs;
  real bandwidth, collision, tie;
  real total = 0;
  int chosen = -1;  // stays

  INLINE Choice(const Near& near, const StepInputs& inputs)
      : near(near), inputs(inputs), bandwidth((real)inputs.bandwidth), collision((real)inputs.collision),
        tie((real)(1 - inputs.slack)) {}

  INLINE real weight(int item) const { return inputs.weight[near.who(item)]; }
  INLINE int rank(int item) const { return inputs.rank[near.who(item)]; }

  // a_ij times the present d_ij.
  INLINE real appeal(int item) const {
    if (!inputs.by_degree) return 1;
    int j = near.who(item);
    return inputs.degree[j] * inputs.first_degree[j] * exp(-near.first(item) / bandwidth);
  }

  INLINE real attraction(int item, real apart) const { return appeal(item) * exp(-apart / bandwidth); }

  // Eq. 18. It keeps no list of neighbours, and looks again only to break a tie.
  INLINE void likeliest() {
    real best = -1, second = -1;
    near.each(true, [&](int item, real apart) {
      real a = attraction(item, apart);
      total += weight(item) * a;
      real score = apart > collision ? lesser(weight(item), 1) * a : -1;
      second = greater(second, lesser(best, score));
      chosen = score > best ? item : chosen;
      best = greater(best, score);
    });
    real least = best * tie;
    near.each(best >= 0 && second >= least, [&](int item, real apart) {
      if (rank(item) < rank(chosen) && apart > collision && lesser(weight(item), 1) * attraction(item, apart) >= least)
        chosen = item;
    });
  }

  INLINE void sort_by_rank(int* items, int size) const {
    for (int gap = size; gap > 1;) {
      gap = max((int)((i64)gap * 5 / 11), 1);
      for (int n = gap; n < size; ++n) {
        int item = items[n], at = n;
        for (; at >= gap && rank(items[at - gap]) > rank(item); at -= gap) items[at] = items[at - gap];
        items[at] = item;
      }
    }
  }

  // Eq. 19.
  INLINE void roll(const Dice& dice) {
    const i64* ends = dice.ends + near.slot;
    int room = near.active ? (int)(ends[1] - ends[0]) : 0, faces = 0;
    int* owner = dice.owners + (ends[0] - dice.ends[0]);
    real* edge = dice.edges + (ends[0] - dice.ends[0]);
    int* rolled = dice.counts + (ends[0] - dice.ends[0]);
    near.each(true, [&](int item, real) {
      for (real left = weight(item); left > 0 && faces < room; left -= 1) owner[faces++] = item;
    });
    if (!faces) return;
    if (!Near::IN_ROW_ORDER) sort_by_rank(owner, faces);

    real left = 0, a = 0;
    for (int face = 0; face < faces; ++face, left -= 1) {
      if (face == 0 || owner[face] != owner[face - 1]) {
        left = weight(owner[face]);
        a = attraction(owner[face], near.distance(owner[face]));
      }
      total += lesser(left, 1) * a;
      edge[face] = total;
      rolled[face] = 0;
    }

    unsigned seed = mix((unsigned)inputs.rank[near.self] ^ (unsigned)dice.key0), salt = mix(seed ^ (unsigned)dice.key1);
    for (int draw = 0, draws = (int)(inputs.degree[near.self] + (real)0.5f); draw < draws; ++draw) {
      i64 odd = 2 * (i64)mix(mix(seed + (unsigned)draw) ^ salt) + 1;
      real point = (real)odd * (real)0x1p-33f * total;
      int low = 0, high = faces - 1;
      while (low < high) {
        int middle = low + (high - low) / 2;
        if (edge[middle] < point) low = middle + 1; else high = middle;
      }
      ++rolled[low];
    }

    int most = -1;
    for (int face = 0; face < faces; ++face) {
      if (near.distance(owner[face]) <= collision) rolled[face] = -2;
      most = max(most, rolled[face]);
    }
    real best = 0;
    for (int face = 0; face < faces; ++face) {
      int item = owner[face];  // the edges are spent, and now hold the scores
      edge[face] = rolled[face] == most ? lesser(weight(item), 1) * attraction(item, near.distance(item)) : -1;
      best = greater(best, edge[face]);
    }
    for (int face = faces - 1; face >= 0; --face)
      if (edge[face] >= best * tie) chosen = owner[face];
  }

  // Writes all but the position.
  INLINE void report(const Moves& moves) const {
    if (!near.active) return;
    bool goes = chosen >= 0;
    real part = goes ? lesser(weight(chosen), 1) / total : 0;
    moves.target[near.slot] = goes ? near.who(chosen) : near.self;
    moves.probability[near.slot] = goes ? part * attraction(chosen, near.distance(chosen)) : 0;
    moves.length[near.slot] = goes ? part * appeal(chosen) : 0;
  }
};

// Eq. 7 to 10. It is compiled after tree.cu.

struct Field {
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

struct Walker {
  const Tree& tree;
  const Field& field;
  Query now, then;
  real limit, bandwidth, collision, tie;

  INLINE Walker(const Tree& tree, const Field& field, Share share, i64 task)
      : tree(tree), field(field), now(tree.points, share, task), then(field.start, share, task),
        limit((real)(field.reach * field.reach)), bandwidth((real)field.bandwidth),
        collision((real)field.collision), tie((real)(1 - field.slack)) {}

  INLINE real distance(int j) const { return sqrt(now.squares(tree.points + (i64)j * COLUMNS)); }

  // a_ij times the present d_ij.
  INLINE real appeal(int j) const {
    if (!field.by_degree) return 1;
    real first = sqrt(then.squares(field.start + (i64)j * COLUMNS));
    return field.degree[j] * field.first_degree[j] * exp(-first / bandwidth);
  }

  INLINE real attraction(int j, real apart) const { return appeal(j) * exp(-apart / bandwidth); }

  INLINE void move(int k, real total, Share share, const Moves& moves) const {
    if (!now.active) return;
    i64 slot = now.index - share.first;
    real part = k == now.index ? 0 : lesser(field.weight[k], 1) / total;
    real p = part * attraction(k, distance(k));
    moves.target[slot] = k;
    moves.probability[slot] = p;
    moves.length[slot] = part * appeal(k);
#pragma unroll
    for (int axis = 0; axis < COLUMNS; ++axis) {
      real there = tree.points[(i64)k * COLUMNS + axis];
      moves.positions[slot * COLUMNS + axis] = now.value[axis] + p * (there - now.value[axis]);
    }
  }
};

// Eq. 18. It keeps no list of neighbours, and searches again only to settle a tie.
KERNEL step_rw1(Tree tree, Share share, Field field, Moves moves) {
  FOR_EACH_WARP(task, share.warps) {
    Walker walker(tree, field, share, task);
    real total = 0, best = -1, second = -1;
    int k = (int)walker.now.index;
    search(tree, 1, walker.now, walker.limit, [&](int j, real squares) {
      real apart = sqrt(squares), a = walker.attraction(j, apart);
      total += field.weight[j] * a;
      real score = apart > walker.collision ? lesser(field.weight[j], 1) * a : -1;
      second = greater(second, lesser(best, score));
      k = score > best ? j : k;
      best = greater(best, score);
    });
    real least = best * walker.tie, limit = best >= 0 && second >= least ? walker.limit : -1;
    search(tree, 1, walker.now, limit, [&](int j, real squares) {
      real apart = sqrt(squares);
      if (field.rank[j] < field.rank[k] && apart > walker.collision &&
          lesser(field.weight[j], 1) * walker.attraction(j, apart) >= least)
        k = j;
    });
    walker.move(k, total, share, moves);
  }
}

INLINE void sort_by_rank(int* items, int size, const int* rank) {
  for (int gap = size; gap > 1;) {
    gap = max((int)((i64)gap * 5 / 11), 1);
    for (int n = gap; n < size; ++n) {
      int item = items[n], at = n;
      for (; at >= gap && rank[items[at - gap]] > rank[item]; at -= gap) items[at] = items[at - gap];
      items[at] = item;
    }
  }
}

// The n-th particle's die is entries ends[n] - ends[0] to ends[n + 1] - ends[0] of the last three.
struct Dice {
  i64 key0;
  i64 key1;
  const i64* ends;
  int* owners;
  real* edges;
  int* counts;
};

// Eq. 19.
KERNEL step_rw2(Tree tree, Share share, Field field, Moves moves, Dice dice) {
  FOR_EACH_WARP(task, share.warps) {
    Walker walker(tree, field, share, task);
    int i = (int)walker.now.index, faces = 0;
    const i64* ends = dice.ends + (i - share.first);
    int room = walker.now.active ? (int)(ends[1] - ends[0]) : 0;
    int* owner = dice.owners + (ends[0] - dice.ends[0]);
    real* edge = dice.edges + (ends[0] - dice.ends[0]);
    int* rolled = dice.counts + (ends[0] - dice.ends[0]);
    search(tree, 1, walker.now, walker.limit, [&](int j, real) {
      for (real left = field.weight[j]; left > 0 && faces < room; left -= 1) owner[faces++] = j;
    });
    if (!faces) continue;
    sort_by_rank(owner, faces, field.rank);

    real total = 0, left = 0, a = 0;
    for (int face = 0; face < faces; ++face, left -= 1) {
      if (face == 0 || owner[face] != owner[face - 1]) {
        left = field.weight[owner[face]];
        a = walker.attraction(owner[face], walker.distance(owner[face]));
      }
      total += lesser(left, 1) * a;
      edge[face] = total;
      rolled[face] = 0;
    }

    unsigned seed = mix((unsigned)field.rank[i] ^ (unsigned)dice.key0), salt = mix(seed ^ (unsigned)dice.key1);
    for (int draw = 0, draws = (int)(field.degree[i] + (real)0.5f); draw < draws; ++draw) {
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
      if (walker.distance(owner[face]) <= walker.collision) rolled[face] = -2;
      most = max(most, rolled[face]);
    }
    real best = 0;
    for (int face = 0; face < faces; ++face) {
      int j = owner[face];  // the edges are spent, and now hold the scores
      edge[face] = rolled[face] == most ? lesser(field.weight[j], 1) * walker.attraction(j, walker.distance(j)) : -1;
      best = greater(best, edge[face]);
    }
    int k = i;
    for (int face = faces - 1; face >= 0; --face)
      if (edge[face] >= best * walker.tie) k = owner[face];
    walker.move(k, total, share, moves);
  }
}

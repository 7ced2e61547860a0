// One thread walks one particle through the tree of boxes that _space/boxes.py describes.
// Compiled with REAL (float or double) and COLUMNS defined. It needs no headers.
// Every scalar argument is long long or double, which is how CuPy passes Python's numbers.

typedef REAL real;
typedef long long i64;

#define KERNEL extern "C" __global__ void
#define FOR_EACH(i, first, last)                                              \
  for (i64 i = (first) + (i64)blockIdx.x * blockDim.x + threadIdx.x; i < (last); \
       i += (i64)gridDim.x * blockDim.x)

const int LEAF = 16;

__device__ inline real infinite() { return (real)__int_as_float(0x7f800000); }
__device__ inline real lesser(real a, real b) { return a < b ? a : b; }
__device__ inline real greater(real a, real b) { return a > b ? a : b; }

__device__ inline real squared_distance(const real* a, const real* b) {
  real total = 0;
  for (int axis = 0; axis < COLUMNS; ++axis) {
    real offset = b[axis] - a[axis];
    total += offset * offset;
  }
  return total;
}

struct Tree {
  const real* boxes;
  const real* points;
  i64 count;
  i64 base;  // the first leaf

  __device__ real squared_gap(i64 node, const real* query) const {
    const real* low = boxes + 2 * node * COLUMNS;
    real total = 0;
    for (int axis = 0; axis < COLUMNS; ++axis) {
      real gap = greater(greater(low[axis] - query[axis], query[axis] - low[COLUMNS + axis]), 0);
      total += gap * gap;
    }
    return total;
  }

  // Calls visit(j, squared distance) for the points under root within limit, which may shrink.
  template <class Visit>
  __device__ void search(i64 root, const real* query, const real& limit, Visit visit) const {
    i64 node = root;
    while (true) {
      real gap = squared_gap(node, query);
      if (gap <= limit && gap < infinite()) {
        if (node < base) {
          node *= 2;
          continue;
        }
        i64 first = (node - base) * LEAF;
        for (i64 j = first; j < first + LEAF && j < count; ++j) {
          real squares = squared_distance(query, points + j * COLUMNS);
          if (squares <= limit) visit(j, squares);
        }
      }
      while (node != root && (node & 1)) node >>= 1;
      if (node == root) return;
      ++node;
    }
  }
};

// Boxes the nodes from first to last, which are one level; the level below is done.
KERNEL fit_boxes(i64 first, i64 last, real* boxes, const real* points, i64 count, i64 base) {
  FOR_EACH(node, first, last) {
    for (int axis = 0; axis < COLUMNS; ++axis) {
      real low = infinite(), high = -infinite();
      if (node < base) {
        const real* left = boxes + 4 * node * COLUMNS + axis;
        low = lesser(left[0], left[2 * COLUMNS]);
        high = greater(left[COLUMNS], left[3 * COLUMNS]);
      } else {
        for (i64 j = (node - base) * LEAF; j < (node - base + 1) * LEAF && j < count; ++j) {
          low = lesser(low, points[j * COLUMNS + axis]);
          high = greater(high, points[j * COLUMNS + axis]);
        }
      }
      boxes[2 * node * COLUMNS + axis] = low;
      boxes[(2 * node + 1) * COLUMNS + axis] = high;
    }
  }
}

// The nearest points, ordered by squared distance as a float and then by rank.
KERNEL find_nearest(i64 first, i64 last, const real* boxes, const real* points, i64 count, i64 base,
                    const int* rank, const real* queries, i64 width, int* index, real* distance) {
  Tree tree = {boxes, points, count, base};
  FOR_EACH(i, first, last) {
    const real* query = queries + i * COLUMNS;
    int* found = index + (i - first) * width;
    real* squares = distance + (i - first) * width;
    i64 held = 0, home = 1;
    real limit = infinite();
    auto offer = [&](i64 j, real value) {
      i64 at = held < width ? held++ : width;
      for (; at > 0; --at) {
        float before = (float)squares[at - 1];
        if (before < (float)value || (before == (float)value && rank[found[at - 1]] < rank[j])) break;
        if (at < width) {
          found[at] = found[at - 1];
          squares[at] = squares[at - 1];
        }
      }
      if (at < width) {
        found[at] = (int)j;
        squares[at] = value;
      }
      if (held == width) limit = (real)(float)squares[width - 1] * (real)(1 + 3e-7) + (real)1e-37;
    };
    while (home < base) {
      home *= 2;
      home += tree.squared_gap(home + 1, query) < tree.squared_gap(home, query);
    }
    tree.search(home, query, limit, offer);
    for (; home > 1; home >>= 1) tree.search(home ^ 1, query, limit, offer);
    for (i64 at = 0; at < width; ++at) squares[at] = sqrt(squares[at]);
  }
}

// Eq. 4 and 5. Also counts the faces of each particle's die: ceil(w) for a neighbour of weight w.
KERNEL count_degrees(i64 first, i64 last, const real* boxes, const real* points, i64 count, i64 base,
                     const real* weight, double reach, real* degree, i64* faces) {
  Tree tree = {boxes, points, count, base};
  FOR_EACH(i, first, last) {
    real total = 0;
    i64 sides = 0;
    tree.search(1, points + i * COLUMNS, (real)(reach * reach), [&](i64 j, real) {
      total += weight[j];
      sides += (i64)ceil(weight[j]);
    });
    degree[i - first] = total;
    faces[i - first] = sides;
  }
}

// One round of spreading the lowest label among points within reach.
KERNEL lowest_labels(i64 first, i64 last, const real* boxes, const real* points, i64 count, i64 base,
                     const int* label, double reach, int* lowest) {
  Tree tree = {boxes, points, count, base};
  FOR_EACH(i, first, last) {
    int least = label[i];
    tree.search(1, points + i * COLUMNS, (real)(reach * reach), [&](i64 j, real) {
      if (label[j] < least) least = label[j];
    });
    lowest[i] = least;
  }
}

// Eq. 7 to 10 for one particle.
struct Walker {
  i64 i;
  const real* points;
  const real* start;
  const real* weight;
  const real* degree;
  const real* first_degree;
  real bandwidth;
  bool by_degree;

  __device__ real distance(i64 j) const {
    return sqrt(squared_distance(points + i * COLUMNS, points + j * COLUMNS));
  }

  // a_ij times the present d_ij.
  __device__ real appeal(i64 j) const {
    if (!by_degree) return 1;
    real then = sqrt(squared_distance(start + i * COLUMNS, start + j * COLUMNS));
    return degree[j] * first_degree[j] * exp(-then / bandwidth);
  }

  __device__ real attraction(i64 j, real now) const { return appeal(j) * exp(-now / bandwidth); }

  __device__ void move(i64 k, real total, i64 slot, real* moved, i64* target, real* probability,
                       real* length) const {
    real share = k == i ? 0 : lesser(weight[k], 1) / total;
    real p = share * attraction(k, distance(k));
    target[slot] = k;
    probability[slot] = p;
    length[slot] = share * appeal(k);
    for (int axis = 0; axis < COLUMNS; ++axis) {
      real here = points[i * COLUMNS + axis];
      moved[slot * COLUMNS + axis] = here + p * (points[k * COLUMNS + axis] - here);
    }
  }
};

#define STEP_ARGUMENTS                                                                            \
  i64 first, i64 last, const real* boxes, const real* points, i64 count, i64 base,                \
      const real* start, const real* weight, const int* rank, const real* degree,                 \
      const real* first_degree, double reach, double bandwidth, double collision, double slack,   \
      i64 by_degree, real* moved, i64* target, real* probability, real* length

// Eq. 18. It keeps no list of neighbours, and searches again only to settle a tie.
KERNEL step_rw1(STEP_ARGUMENTS) {
  Tree tree = {boxes, points, count, base};
  FOR_EACH(i, first, last) {
    Walker walker = {i, points, start, weight, degree, first_degree, (real)bandwidth, by_degree != 0};
    real limit = (real)(reach * reach), total = 0, best = -1, second = -1;
    i64 k = i;
    tree.search(1, points + i * COLUMNS, limit, [&](i64 j, real squares) {
      real now = sqrt(squares), a = walker.attraction(j, now);
      total += weight[j] * a;
      real score = now > (real)collision ? lesser(weight[j], 1) * a : -1;
      second = greater(second, lesser(best, score));
      if (score > best) {
        best = score;
        k = j;
      }
    });
    real least = best * (real)(1 - slack);
    if (k != i && second >= least) {
      tree.search(1, points + i * COLUMNS, limit, [&](i64 j, real squares) {
        real now = sqrt(squares);
        if (rank[j] < rank[k] && now > (real)collision &&
            lesser(weight[j], 1) * walker.attraction(j, now) >= least)
          k = j;
      });
    }
    walker.move(k, total, i - first, moved, target, probability, length);
  }
}

// The same permutation as mix() in _dice.py.
__device__ inline unsigned mix(unsigned word) {
  word = (word ^ (word >> 16)) * 0x21F0AAADu;
  word = (word ^ (word >> 15)) * 0x735A2D97u;
  return word ^ (word >> 15);
}

__device__ inline void sort_by_rank(int* items, i64 size, const int* rank) {
  for (i64 gap = size; gap > 1;) {
    gap = gap * 5 / 11 > 1 ? gap * 5 / 11 : 1;
    for (i64 n = gap; n < size; ++n) {
      int item = items[n];
      i64 at = n;
      for (; at >= gap && rank[items[at - gap]] > rank[item]; at -= gap) items[at] = items[at - gap];
      items[at] = item;
    }
  }
}

// Eq. 19. The n-th particle's die is entries ends[n] - ends[0] to ends[n + 1] - ends[0] of the
// three scratch arrays.
KERNEL step_rw2(STEP_ARGUMENTS, i64 key0, i64 key1, const i64* ends, int* owners, real* edges,
                int* counts) {
  Tree tree = {boxes, points, count, base};
  FOR_EACH(i, first, last) {
    Walker walker = {i, points, start, weight, degree, first_degree, (real)bandwidth, by_degree != 0};
    i64 offset = ends[i - first] - ends[0], room = ends[i - first + 1] - ends[i - first], faces = 0;
    int* owner = owners + offset;
    real* edge = edges + offset;
    int* rolled = counts + offset;
    tree.search(1, points + i * COLUMNS, (real)(reach * reach), [&](i64 j, real) {
      for (real left = weight[j]; left > 0 && faces < room; left -= 1) owner[faces++] = (int)j;
    });
    sort_by_rank(owner, faces, rank);

    real total = 0, left = 0, a = 0;
    for (i64 face = 0; face < faces; ++face, left -= 1) {
      if (face == 0 || owner[face] != owner[face - 1]) {
        left = weight[owner[face]];
        a = walker.attraction(owner[face], walker.distance(owner[face]));
      }
      total += lesser(left, 1) * a;
      edge[face] = total;
      rolled[face] = 0;
    }

    unsigned seed = mix((unsigned)rank[i] ^ (unsigned)key0), salt = mix(seed ^ (unsigned)key1);
    for (i64 draw = 0, draws = (i64)(degree[i] + (real)0.5); draw < draws; ++draw) {
      i64 odd = 2 * (i64)mix(mix(seed + (unsigned)draw) ^ salt) + 1;
      real point = (real)odd * (real)(1.0 / 8589934592.0) * total;
      i64 low = 0, high = faces - 1;
      while (low < high) {
        i64 middle = (low + high) / 2;
        if (edge[middle] < point) low = middle + 1; else high = middle;
      }
      ++rolled[low];
    }

    int most = -1;
    for (i64 face = 0; face < faces; ++face) {
      if (walker.distance(owner[face]) <= (real)collision) rolled[face] = -2;
      if (rolled[face] > most) most = rolled[face];
    }
    real best = 0;
    for (i64 face = 0; face < faces; ++face) {
      int j = owner[face];  // the edges are spent, and now hold the scores
      edge[face] = rolled[face] == most ? lesser(weight[j], 1) * walker.attraction(j, walker.distance(j)) : -1;
      best = greater(best, edge[face]);
    }
    i64 k = i;
    for (i64 face = faces - 1; face >= 0; --face)
      if (edge[face] >= best * (real)(1 - slack)) k = owner[face];
    walker.move(k, total, i - first, moved, target, probability, length);
  }
}

// A first step among neighbours that are listed, with a thread for each particle. It is compiled
// after choice.cu.

struct Listed {
  const i64* starts;
  const int* other;  // each list is in the caller's row order
  const real* distance;
};

struct InList {
  static const bool IN_ROW_ORDER = true;
  const int* other;
  const real* apart;
  int size, self;
  i64 slot;
  bool active = true;

  INLINE InList(const Listed& lists, Range share, i64 slot) : self((int)(share.first + slot)), slot(slot) {
    other = lists.other + lists.starts[self], apart = lists.distance + lists.starts[self];
    size = (int)(lists.starts[self + 1] - lists.starts[self]);
  }

  INLINE int who(int item) const { return other[item]; }
  INLINE real distance(int item) const { return apart[item]; }
  INLINE real first(int item) const { return apart[item]; }

  template <class Visit>
  INLINE void each(bool wanted, Visit visit) const {
    for (int item = 0; wanted && item < size; ++item) visit(item, apart[item]);
  }
};

KERNEL listed_count_degrees(Listed lists, Range share, Degrees out) {
  FOR_EACH_THREAD(slot, share.last - share.first) count_degree(InList(lists, share, slot), out);
}

KERNEL listed_step_rw1(Listed lists, Range share, StepInputs inputs, Moves moves) {
  FOR_EACH_THREAD(slot, share.last - share.first) {
    InList near(lists, share, slot);
    Choice<InList> choice(near, inputs);
    choice.likeliest();
    choice.report(moves);
  }
}

KERNEL listed_step_rw2(Listed lists, Range share, StepInputs inputs, Moves moves, Dice dice) {
  FOR_EACH_THREAD(slot, share.last - share.first) {
    InList near(lists, share, slot);
    Choice<InList> choice(near, inputs);
    choice.roll(dice);
    choice.report(moves);
  }
}

// Eq. 10, with a thread for each value.
KERNEL move_rows(const real* points, i64 columns, Range share, Moves moves) {
  FOR_EACH_THREAD(n, (share.last - share.first) * columns) {
    i64 slot = n / columns;
    real here = points[share.first * columns + n], there = points[moves.target[slot] * columns + n - slot * columns];
    moves.positions[n] = here + moves.probability[slot] * (there - here);
  }
}

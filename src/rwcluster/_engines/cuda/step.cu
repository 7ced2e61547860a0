// A step among the neighbours that the tree finds. It is compiled after tree.cu and choice.cu.

struct InTree {
  static const bool IN_ROW_ORDER = false;
  const BoxTree& tree;
  const real* start;
  Query now, then;
  real limit;
  int self;
  i64 slot;
  bool active;

  INLINE InTree(const BoxTree& tree, const real* start, double reach, Share share, i64 task)
      : tree(tree), start(start), now(tree.points, share, task), then(start, share, task),
        limit((real)(reach * reach)), self((int)now.index), slot(now.index - share.first), active(now.active) {}

  INLINE int who(int j) const { return j; }
  INLINE real distance(int j) const { return sqrt(now.squares(tree.points + (i64)j * COLUMNS)); }
  INLINE real first(int j) const { return sqrt(then.squares(start + (i64)j * COLUMNS)); }

  template <class Visit>
  INLINE void each(bool wanted, Visit visit) const {
    search(tree, 1, now, wanted ? limit : -1, [&](int j, real squares) { visit(j, sqrt(squares)); });
  }

  // Eq. 10, for the choice that has been reported.
  INLINE void move(const Moves& moves) const {
    if (!active) return;
    const real* there = tree.points + moves.target[slot] * COLUMNS;
    real p = moves.probability[slot];
#pragma unroll
    for (int axis = 0; axis < COLUMNS; ++axis)
      moves.positions[slot * COLUMNS + axis] = now.value[axis] + p * (there[axis] - now.value[axis]);
  }
};

KERNEL count_degrees(BoxTree tree, Share share, Degrees out) {
  FOR_EACH_WARP(task, share.warps) count_degree(InTree(tree, tree.points, out.reach, share, task), out);
}

KERNEL step_rw1(BoxTree tree, Share share, StepInputs inputs, Moves moves) {
  FOR_EACH_WARP(task, share.warps) {
    InTree near(tree, inputs.start, inputs.reach, share, task);
    Choice<InTree> choice(near, inputs);
    choice.likeliest();
    choice.report(moves);
    near.move(moves);
  }
}

KERNEL step_rw2(BoxTree tree, Share share, StepInputs inputs, Moves moves, Dice dice) {
  FOR_EACH_WARP(task, share.warps) {
    InTree near(tree, inputs.start, inputs.reach, share, task);
    Choice<InTree> choice(near, inputs);
    choice.roll(dice);
    choice.report(moves);
    near.move(moves);
  }
}

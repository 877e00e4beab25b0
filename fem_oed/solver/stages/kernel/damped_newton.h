// Newton's method for a stage that may saturate. `assembled/wet_newton.py` is the same, and explains it.
// The field SATURATING is one at saturation, and the first stored amount is the water.

enum { WET_ITERATIONS = 40, BOLD_ITERATIONS = 12 };
static const double BOLD_FACTOR = 10, CAREFUL_FACTOR = 2, PREDICTION_FACTOR = 3;
static const double NEAR_SATURATION = 1e-6;
static const double LONGEST_MOVE = 0.3;
static const double SUCTION_TOLERANCE = 0.25;
static const double ALMOST_CONVERGED = 6;

// The nearest value to the wanted one whose distance from saturation is within a factor of the present one's.
INLINE Lanes limited(Lanes present, Lanes wanted, double factor) {
  const Lanes excess = present - 1, distance = lanes_absolute(excess);
  const Lanes away = lanes_minimum((factor - 1) * (distance + NEAR_SATURATION), lanes_of(LONGEST_MOVE));
  const Lanes towards = lanes_minimum((1 - 1 / factor) * distance + NEAR_SATURATION, lanes_of(LONGEST_MOVE));
  const Lanes is_below = lanes_less(excess, lanes_of(0));
  const Lanes lowest = present - lanes_where(is_below, away, towards);
  const Lanes highest = present + lanes_where(is_below, towards, away);
  return lanes_minimum(lanes_maximum(wanted, lowest), highest);
}

static void limit_prediction(Group *group, const NodeValues *newest) {
  for (int here = 0; here < group->wall->cells * NODES; here++) {
    Lanes *value = group->values[here][SATURATING];
    const bool is_shared = here > 0 && here % NODES == 0;
    const Lanes present = newest[here - is_shared][SATURATING][0];
    value[0] = limited(present, value[0], PREDICTION_FACTOR);
  }
}

// Limit the state's correction. Returns its size before that, in units of the error allowed.
static Lanes limit_correction(Group *group, double factor) {
  const Wall *wall = group->wall;
  Lanes size = {0};
  for (int cell = 0; cell < wall->cells; cell++) {
    for (int node = cell > 0; node < NODES; node++) {
      Blocks *correction = group->rows + unknown_at(cell, node);
      const Lanes present = group->values[cell * NODES + node][SATURATING][0];
      UNROLLED for (int field = 0; field < FIELDS; field++) {
        Lanes weight = group->error_weights[field][0];
        if (field == SATURATING) weight /= SUCTION_TOLERANCE * (lanes_absolute(present - 1) + NEAR_SATURATION);
        size = lanes_worse(size, correction[field][0] * weight);
      }
      correction[SATURATING][0] = present - limited(present, present - correction[SATURATING][0], factor);
    }
  }
  return size;
}

// The water's largest distance from its prediction, over the largest content in its layer and the error allowed.
static Lanes water_moved(const Group *group, const Bdf *bdf, int index) {
  const Wall *wall = group->wall;
  Lanes moved = {0}, in_layer = {0}, content = lanes_of(DBL_MIN);
  for (int cell = 0; cell < wall->cells; cell++) {
    for (int here = cell * NODES; here < (cell + 1) * NODES; here++) {
      Lanes distance = group->values[here][FIELDS][0];
      content = lanes_worse(content, distance);
      for (int step = 1; step <= bdf->prediction_steps; step++) {
        distance -= bdf->prediction[step] * values_in(wall, bdf->slots[step], index)[here][FIELDS][0];
      }
      in_layer = lanes_worse(in_layer, distance);
    }
    if (cell + 1 < wall->cells && wall->material[cell + 1] == wall->material[cell]) continue;
    moved = lanes_worse(moved, in_layer / content);
    in_layer = (Lanes){0};
    content = lanes_of(DBL_MIN);
  }
  return moved * group->error_weights[SATURATING][0];
}

static Convergence wet_newton(Group *group, const Bdf *bdf, int index) {
  const int cells = group->wall->cells;
  Convergence found = {.remaining = lanes_of(DBL_MAX)};
  limit_prediction(group, values_in(group->wall, bdf->slots[1], index));
  for (int iteration = 0; iteration < WET_ITERATIONS; iteration++) {
    // The tangents join in once this iteration may be the last.
    const bool may_be_last = BLOCKS == 1 || all_below(found.remaining, ALMOST_CONVERGED);
    const int blocks = may_be_last ? BLOCKS : 1;
    assemble(group, blocks, true);
    factor(group->matrices, cells);
    substitute(group->matrices, cells, group->rows, blocks);
    found.remaining = limit_correction(group, iteration < BOLD_ITERATIONS ? BOLD_FACTOR : CAREFUL_FACTOR);
    if (!is_finite(found.remaining)) break;
    correct(group, blocks);
    if (may_be_last && all_below(found.remaining, NEWTON_TOLERANCE)) {
      correct_flows(group);
      found.beyond_state = water_moved(group, bdf, index);
      return found;
    }
  }
  found.remaining += NEWTON_TOLERANCE;  // not converged, however small the last correction was
  return found;
}

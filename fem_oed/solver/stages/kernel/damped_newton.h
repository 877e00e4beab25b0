// Damped Newton for a stage that may saturate.
//
// `assembled/damped_newton.py` is the same method in Python, and explains it and its constants.
// The field SATURATING is one at saturation, and the first stored amount is the water content.

enum { WATER = FIELDS };  // the index of the water content among the variables

enum { MAX_DAMPED_ITERATIONS = 40, EARLY_ITERATIONS = 12 };
static const double SUCTION_TOLERANCE = 0.25;
static const double PREDICTION_FACTOR = 3;
static const double EARLY_FACTOR = 10;
static const double LATE_FACTOR = 2;
static const double NEAR_SATURATION = 1e-6;
static const double MAX_MOVE = 0.3;

// After a correction of at most this size, the next iteration may be the last.
static const double ALMOST_CONVERGED = 6;

// Clip the wanted value, so that the distance from saturation changes by at most a factor.
INLINE Lanes limited(Lanes present, Lanes wanted, double factor) {
  const Lanes excess = present - 1;
  const Lanes distance = lanes_absolute(excess);
  const Lanes max_move = lanes_of(MAX_MOVE);
  const Lanes away = lanes_minimum((factor - 1) * (distance + NEAR_SATURATION), max_move);
  const Lanes towards = lanes_minimum((1 - 1 / factor) * distance + NEAR_SATURATION, max_move);
  const Lanes is_below = lanes_less(excess, lanes_of(0));
  const Lanes lowest = present - lanes_where(is_below, away, towards);
  const Lanes highest = present + lanes_where(is_below, towards, away);
  return lanes_minimum(lanes_maximum(wanted, lowest), highest);
}

// Keep the prediction near the newest step. Both places of a node that two cells share are limited
// against the same value, since initial values can differ between them.
static void limit_prediction(Group *group, const NodeValues *newest) {
  for (int place = 0; place < group->wall->cells * NODES; place++) {
    Lanes *value = group->values[place][SATURATING];
    const bool is_shared = place > 0 && place % NODES == 0;
    const Lanes present = newest[is_shared ? place - 1 : place][SATURATING][0];
    value[0] = limited(present, value[0], PREDICTION_FACTOR);
  }
}

// Limit the state's correction, and return the size that it had before.
static Lanes limit_correction(Group *group, double factor) {
  const Wall *wall = group->wall;
  Lanes size = {0};
  for (int cell = 0; cell < wall->cells; cell++) {
    const int first_node = cell > 0 ? 1 : 0;  // a shared node is limited once
    for (int node = first_node; node < NODES; node++) {
      Blocks *correction = group->rows + unknown_at(cell, node);
      const Lanes present = group->values[cell * NODES + node][SATURATING][0];
      UNROLLED for (int field = 0; field < FIELDS; field++) {
        Lanes weight = group->error_weights[field][0];
        if (field == SATURATING) {
          weight /= SUCTION_TOLERANCE * (lanes_absolute(present - 1) + NEAR_SATURATION);
        }
        size = lanes_max_abs(size, correction[field][0] * weight);
      }
      const Lanes wanted = present - correction[SATURATING][0];
      correction[SATURATING][0] = present - limited(present, wanted, factor);
    }
  }
  return size;
}

// Return how far the water content lies from its prediction at worst, in units of the error
// allowed. The distance is relative to the largest content in the same layer.
static Lanes water_distance(const Group *group, const Bdf *bdf, int index) {
  const Wall *wall = group->wall;
  Lanes worst = {0};
  Lanes layer_distance = {0};
  Lanes layer_content = lanes_of(DBL_MIN);
  for (int cell = 0; cell < wall->cells; cell++) {
    for (int place = cell * NODES; place < (cell + 1) * NODES; place++) {
      const Lanes content = group->values[place][WATER][0];
      layer_content = lanes_max_abs(layer_content, content);
      Lanes deviation = content;
      for (int step = 1; step <= bdf->prediction_steps; step++) {
        const NodeValues *earlier = values_in(wall, bdf->slots[step], index);
        deviation -= bdf->prediction[step] * earlier[place][WATER][0];
      }
      layer_distance = lanes_max_abs(layer_distance, deviation);
    }
    if (cell + 1 < wall->cells && wall->material[cell + 1] == wall->material[cell]) continue;

    // The layer ends with this cell.
    worst = lanes_max_abs(worst, layer_distance / layer_content);
    layer_distance = (Lanes){0};
    layer_content = lanes_of(DBL_MIN);
  }
  return worst * group->error_weights[SATURATING][0];
}

static Convergence damped_newton(Group *group, const Bdf *bdf, int index) {
  const int cells = group->wall->cells;
  Convergence result = {.remaining = lanes_of(DBL_MAX)};
  limit_prediction(group, values_in(group->wall, bdf->slots[1], index));
  for (int iteration = 0; iteration < MAX_DAMPED_ITERATIONS; iteration++) {
    // The tangents are solved only in an iteration that may be the last.
    const bool may_be_last = BLOCKS == 1 || all_at_most(result.remaining, ALMOST_CONVERGED);
    const int blocks = may_be_last ? BLOCKS : 1;
    assemble(group, blocks, true);
    factor(group->matrices, cells);
    substitute(group->matrices, cells, group->rows, blocks);
    const double max_factor = iteration < EARLY_ITERATIONS ? EARLY_FACTOR : LATE_FACTOR;
    result.remaining = limit_correction(group, max_factor);
    if (!is_finite(result.remaining)) break;
    correct(group, blocks);
    if (may_be_last && all_at_most(result.remaining, NEWTON_TOLERANCE)) {
      correct_flows(group);
      result.other_distance = water_distance(group, bdf, index);
      return result;
    }
  }
  result.remaining += NEWTON_TOLERANCE;  // a failure, however small the last correction was
  return result;
}

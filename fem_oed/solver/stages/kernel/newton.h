// Newton's method for a stage with smooth fields, with a staggered corrector for the tangents.
//
// Each iteration factors the state's Jacobian and corrects the state. It then evaluates all the
// residuals there, and corrects the state and its tangents with the same factors: a tangent's
// equation is linear, and has that Jacobian. The factors are one correction old by then, so the
// tangents must converge too. One iteration usually suffices.
//
// All sizes are maximum norms, in units of the error allowed in a time step.
#include <float.h>

// The error that Newton's method may leave.
static const double NEWTON_TOLERANCE = 0.2;

// What either of the two Newton methods returns.
typedef struct {
  Lanes remaining;       // an estimate of the error that is left
  Lanes state_distance;  // how far the state has moved from its prediction
  Lanes other_distance;  // the same for what TS does not hold: the tangents, or else the water
} Convergence;

// Return the size of the correction in the blocks from first to end - 1.
// Unknowns with a Dirichlet condition have no error, and are left out.
INLINE Lanes size_of_correction(const Group *group, int first, int end) {
  const int unknowns = count_unknowns(group->wall);
  Lanes size = {0};
  for (int field = 0; field < FIELDS; field++) {
    Blocks largest = {0};
    const int first_free = IS_FIXED[0][field] ? field + FIELDS : field;
    const int end_of_free = IS_FIXED[1][field] ? unknowns - FIELDS : unknowns;
    for (int unknown = first_free; unknown < end_of_free; unknown += FIELDS) {
      UNROLLED for (int block = first; block < end; block++) {
        largest[block] = lanes_max_abs(largest[block], group->rows[unknown][block]);
      }
    }
    UNROLLED for (int block = first; block < end; block++) {
      size = lanes_max_abs(size, largest[block] * group->error_weights[field][block]);
    }
  }
  return size;
}

// Tell whether every lane is within a limit. NaN is not.
static bool all_at_most(Lanes values, double limit) {
  bool is_within = true;
  for (int lane = 0; lane < LANES; lane++) is_within &= values[lane] <= limit;
  return is_within;
}

static bool is_finite(Lanes sizes) { return all_at_most(sizes, DBL_MAX); }

// A correction that is not finite is not applied. The state then stays where a law went wrong, so
// that it can be diagnosed.
static Convergence newton(Group *group, int max_iterations) {
  const int cells = group->wall->cells;
  Convergence result = {0};
  for (int iteration = 0; iteration < max_iterations; iteration++) {
    assemble(group, 1, true);
    factor(group->matrices, cells);
    substitute(group->matrices, cells, group->rows, 1);
    const Lanes first_correction = size_of_correction(group, 0, 1);
    result.remaining = first_correction;
    if (!is_finite(first_correction)) break;
    correct(group, 1);

    assemble(group, BLOCKS, false);
    substitute(group->matrices, cells, group->rows, BLOCKS);
    const Lanes second_correction = size_of_correction(group, 0, 1);
    result.remaining = second_correction;
    const Lanes tangent_correction = size_of_correction(group, 1, BLOCKS);
    if (!is_finite(second_correction)) break;
    correct(group, BLOCKS);

    // The old factors leave a share of each correction undone, which the state's two corrections
    // measure. The floor of 1 keeps round-off in two tiny corrections from looking like divergence.
    const Lanes contraction = second_correction / lanes_maximum(first_correction, lanes_of(1));
    result.remaining = lanes_max_abs(second_correction, contraction * tangent_correction);
    result.state_distance += first_correction;
    result.other_distance += tangent_correction;
    if (all_at_most(result.remaining, NEWTON_TOLERANCE) || !is_finite(result.remaining)) break;
  }
  correct_flows(group);
  return result;
}

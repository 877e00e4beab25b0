// Newton's method for a stage with smooth fields.
//
// Each iteration of `newton` factors the state's Jacobian and corrects the state. It then evaluates the residuals there,
// and corrects the state and all its tangents with the same factors: a tangent's equation is linear, with that Jacobian.
// The factors are one correction old by then, so the tangents must converge too. One iteration usually does.
#include <float.h>

// What Newton's method may leave, as a share of the error allowed in a step.
static const double NEWTON_TOLERANCE = 0.2;

// The largest correction in blocks first to last - 1, in units of the error allowed. Fixed values have no error.
INLINE Lanes size_of_correction(const Group *group, int first, int last) {
  const int unknowns = count_unknowns(group->wall);
  Lanes size = {0};
  for (int field = 0; field < FIELDS; field++) {
    Blocks largest = {0};
    const int start = field + FIELDS * IS_FIXED[0][field], end = unknowns - FIELDS * IS_FIXED[1][field];
    for (int unknown = start; unknown < end; unknown += FIELDS) {
      UNROLLED for (int block = first; block < last; block++) {
        largest[block] = lanes_worse(largest[block], group->rows[unknown][block]);
      }
    }
    UNROLLED for (int block = first; block < last; block++) {
      size = lanes_worse(size, largest[block] * group->error_weights[field][block]);
    }
  }
  return size;
}

static bool all_below(Lanes values, double limit) {
  bool below = true;
  for (int lane = 0; lane < LANES; lane++) below &= values[lane] <= limit;
  return below;
}

static bool is_finite(Lanes sizes) { return all_below(sizes, DBL_MAX); }

// Sizes in units of the error allowed.
typedef struct {
  Lanes remaining;       // an estimate of what Newton's method leaves
  Lanes state_moved;     // from its prediction
  Lanes beyond_state;    // the like, of what TS does not hold
} Convergence;

static Convergence newton(Group *group, int most_iterations) {
  const int cells = group->wall->cells;
  Convergence found = {0};
  for (int iteration = 0; iteration < most_iterations; iteration++) {
    assemble(group, 1, true);
    factor(group->matrices, cells);
    substitute(group->matrices, cells, group->rows, 1);
    const Lanes first_correction = found.remaining = size_of_correction(group, 0, 1);
    if (!is_finite(first_correction)) break;  // and leave the state at which a law went wrong, to be diagnosed
    correct(group, 1);

    assemble(group, BLOCKS, false);
    substitute(group->matrices, cells, group->rows, BLOCKS);
    const Lanes second_correction = found.remaining = size_of_correction(group, 0, 1);
    const Lanes tangent_correction = size_of_correction(group, 1, BLOCKS);
    if (!is_finite(second_correction)) break;
    correct(group, BLOCKS);

    // The factors are from before the first correction. That leaves a like share of each later one undone.
    // The floor of 1 keeps round-off in two tiny corrections from looking like divergence.
    const Lanes contraction = second_correction / lanes_maximum(first_correction, lanes_of(1));
    found.remaining = lanes_worse(second_correction, contraction * tangent_correction);
    found.state_moved += first_correction;
    found.beyond_state += tangent_correction;
    if (all_below(found.remaining, NEWTON_TOLERANCE) || !is_finite(found.remaining)) break;
  }
  correct_flows(group);
  return found;
}

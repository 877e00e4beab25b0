// One implicit stage of a layered wall, for a group of cases at a time. Nothing here depends on the physics.
//
// Each iteration of `newton` factors the state's Jacobian and corrects the state. It then evaluates the residuals there,
// and corrects the state and all its tangents with the same factors: a tangent's equation is linear, with that Jacobian.
// The factors are one correction old by then, so the tangents must converge too. One iteration usually does.
#include <float.h>
#include <stddef.h>
#include <string.h>

#include "bdf.h"
#include "cell.h"
#include "elimination.h"
#include "wall.h"

// What Newton's method may leave, as a share of the error allowed in a step.
static const double NEWTON_TOLERANCE = 0.2;

// A group of cases during a stage.
typedef struct {
  const Wall *wall;
  double shift;
  const Lanes *invariant;
  const Blocks *error_weights;  // (field)
  NodeValues *values;           // (node of each cell), and then the flows in through each face

  NodeValues *past;                               // (node of each cell)
  Slopes *slopes;                                 // (node of each cell)
  CellMatrix *matrices;                           // (cell)
  Blocks *rows;                                   // (unknown): the residual, and then the correction
  Lanes flow_rows[FACES][FIELDS][CELL_UNKNOWNS];  // the flows' derivatives by the unknowns of their faces' cells
} Group;

int lanes(void) { return LANES; }
int invariants(void) { return INVARIANTS; }

size_t work_doubles(int cells) {
  const size_t per_node = sizeof(NodeValues) + sizeof(Slopes) + FIELDS * sizeof(Blocks);
  return cells * (NODES * per_node + sizeof(CellMatrix)) / sizeof(double);
}

static int count_unknowns(const Wall *wall) { return wall->cells * OWN_UNKNOWNS + FIELDS; }

static NodeValues *values_in(const Wall *wall, int slot, int group) {
  return (NodeValues *)wall->history + (size_t)(slot * wall->groups + group) * (wall->cells * NODES + FACES);
}

static Lanes *invariants_of(const Wall *wall, int group) { return (Lanes *)wall->invariants + group * INVARIANTS; }
static Lanes *case_values_of(const Wall *wall, int group) { return (Lanes *)wall->case_values + group * CASE_VALUES; }

// Set up a group at the present time, with its values in one slot of the history.
static void open_group(Group *group, const Wall *wall, int index, int slot, double shift) {
  const int nodes = wall->cells * NODES;
  prepare_stage(wall->numbers, case_values_of(wall, index), invariants_of(wall, index));
  group->wall = wall;
  group->shift = shift;
  group->invariant = invariants_of(wall, index);
  group->error_weights = (const Blocks *)wall->error_weights + index * FIELDS;
  group->values = values_in(wall, slot, index);
  group->past = wall->work;
  group->slopes = (Slopes *)(group->past + nodes);
  group->matrices = (CellMatrix *)(group->slopes + nodes);
  group->rows = (Blocks *)(group->matrices + wall->cells);
}

INLINE Cell cell_of(const Group *group, int index) {
  const Wall *wall = group->wall;
  return (Cell){
      .material = wall->material[index],
      .left = wall->edges[index],
      .width = wall->edges[index + 1] - wall->edges[index],
      .inverse_width = 1 / (wall->edges[index + 1] - wall->edges[index]),
      .invariant = group->invariant,
      .values = group->values + index * NODES,
      .past = group->past + index * NODES,
      .shift = group->shift,
  };
}

// The unknown of the first field at a cell's node.
INLINE int unknown_at(int cell, int node) { return cell * OWN_UNKNOWNS + node * FIELDS; }

// A weighted sum over the earlier steps, of one variable at one node, from the first block on.
INLINE void combine(const NodeValues *const steps[], const double weights[], int count, int node, int variable,
                    int first, Blocks sum) {
  Blocks total;
  UNROLLED for (int block = first; block < BLOCKS; block++) total[block] = (Lanes){0};
  for (int step = 1; step <= count; step++) {
    const Lanes *values = steps[step][node][variable];
    UNROLLED for (int block = first; block < BLOCKS; block++) total[block] += weights[step] * values[block];
  }
  UNROLLED for (int block = first; block < BLOCKS; block++) sum[block] = total[block];
}

// Apply BDF's weights to the earlier steps: the known part of each rate, and the prediction of the tangents.
// The prediction of the state comes from TS.
static void predict(Group *group, const Bdf *bdf, int index, const double *state) {
  const Wall *wall = group->wall;
  const NodeValues *steps[BDF_SLOTS];
  for (int step = 0; step < BDF_SLOTS; step++) steps[step] = values_in(wall, bdf->slots[step], index);

  for (int cell = 0; cell < wall->cells; cell++) {
    for (int node = 0; node < NODES; node++) {
      const int here = cell * NODES + node;
      UNROLLED for (int variable = 0; variable < VARIABLES; variable++) {
        Lanes *value = group->values[here][variable], *past = group->past[here][variable];
        const bool is_field = variable < FIELDS, has_rate = INTEGRAND_PATTERN.reads[RATE + variable];
        if (is_field && node == 0 && cell > 0) {  // the last cell has this node too
          UNROLLED for (int block = 0; block < BLOCKS; block++) {
            value[block] = group->values[here - 1][variable][block];
            if (has_rate) past[block] = group->past[here - 1][variable][block];
          }
          continue;
        }
        if (has_rate) combine(steps, bdf->rate, bdf->rate_steps, here, variable, 0, past);
        if (!is_field) continue;
        combine(steps, bdf->prediction, bdf->prediction_steps, here, variable, 1, value);
        memcpy(&value[0], state + (unknown_at(cell, node) + variable) * LANES, sizeof(Lanes));
      }
    }
  }
}

INLINE int cell_at_face(const Wall *wall, int face) { return face == 0 ? 0 : wall->cells - 1; }
INLINE int node_at_face(int face) { return face == 0 ? 0 : NODES - 1; }

// Put a face's conditions into its rows, and note the flow in through it. Where a field is fixed, that flow is
// what its row lacks to be in balance; the row is then replaced by "value minus fixed value".
static void apply_face(Group *group, int face, int blocks, bool with_jacobian) {
  const Wall *wall = group->wall;
  const int cell = cell_at_face(wall, face), node = node_at_face(face);
  const Blocks *values = group->values[cell * NODES + node];
  Blocks *flows = group->values[wall->cells * NODES + face];
  Blocks *rows = group->rows + unknown_at(cell, node);

  Point point = {.x = lanes_of(wall->edges[cell + face])};
  Outputs out;
  for (int field = 0; field < FIELDS; field++) point.input[VALUE + field] = values[field][0];
  face_at(face, group->invariant, &point, blocks > 1, &out);

  UNROLLED for (int field = 0; field < FIELDS; field++) {
    const bool is_fixed = IS_FIXED[face][field];
    for (int block = 0; block < blocks; block++) {
      Lanes tangent[INPUTS];
      UNROLLED for (int other = 0; other < FIELDS; other++) tangent[VALUE + other] = values[other][block];
      const Lanes term = in_block(&out, &FACE_PATTERN, field, block, tangent);
      flows[field][block] = is_fixed ? rows[field][block] : term;
      rows[field][block] = is_fixed ? term : rows[field][block] - term;
    }
    if (!with_jacobian) continue;
    Lanes *row = group->matrices[cell][node * FIELDS + field];
    Lanes term_row[CELL_UNKNOWNS] = {0};
    UNROLLED for (int other = 0; other < FIELDS; other++) {
      term_row[node * FIELDS + other] = derivative(&out, &FACE_PATTERN, field, VALUE + other);
    }
    for (int column = 0; column < CELL_UNKNOWNS; column++) {
      group->flow_rows[face][field][column] = is_fixed ? row[column] : term_row[column];
      row[column] = is_fixed ? term_row[column] : row[column] - term_row[column];
    }
  }
}

// The residual in the first so many blocks, and if asked the state's Jacobian.
static void assemble(Group *group, int blocks, bool with_jacobian) {
  const Wall *wall = group->wall;
  memset(group->rows, 0, FIELDS * sizeof(Blocks));
  for (int index = 0; index < wall->cells; index++) {
    const Cell cell = cell_of(group, index);
    Slopes *slopes = group->slopes + index * NODES;
    Point points[NODES];
    Outputs out[NODES];
    evaluate_stored(&cell, blocks, points, with_jacobian ? slopes : NULL);
    evaluate_integrand(&cell, blocks, points, out);
    add_residual(&cell, blocks, out, group->rows + unknown_at(index, 0));
    if (with_jacobian) fill_jacobian(&cell, out, slopes, group->matrices[index]);
  }
  for (int face = 0; face < FACES; face++) apply_face(group, face, blocks, with_jacobian);
}

// Subtract the correction. The stored amounts and the flows follow it linearly, as they did in the Jacobian.
// So they balance to round-off, whatever Newton's method leaves.
INLINE void correct(Group *group, int blocks) {
  const Wall *wall = group->wall;
  for (int cell = 0; cell < wall->cells; cell++) {
    for (int node = 0; node < NODES; node++) {
      const int here = cell * NODES + node;
      const Blocks *correction = group->rows + unknown_at(cell, node);
      UNROLLED for (int block = 0; block < blocks; block++) {
        UNROLLED for (int field = 0; field < FIELDS; field++) {
          const Lanes step = correction[field][block];
          group->values[here][field][block] -= step;
          UNROLLED for (int amount = 0; amount < STORED; amount++) {
            if (!STORED_PATTERN.by_input[amount][VALUE + field]) continue;
            group->values[here][FIELDS + amount][block] -= group->slopes[here][amount][field] * step;
          }
        }
      }
    }
  }
}

static void correct_flows(Group *group) {
  const Wall *wall = group->wall;
  for (int face = 0; face < FACES; face++) {
    const Blocks *correction = group->rows + unknown_at(cell_at_face(wall, face), 0);
    for (int field = 0; field < FIELDS; field++) {
      Blocks change = {0};
      for (int column = 0; column < CELL_UNKNOWNS; column++) {
        const Lanes slope = group->flow_rows[face][field][column];
        UNROLLED for (int block = 0; block < BLOCKS; block++) change[block] += slope * correction[column][block];
      }
      Lanes *flow = group->values[wall->cells * NODES + face][field];
      UNROLLED for (int block = 0; block < BLOCKS; block++) flow[block] -= change[block];
    }
  }
}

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
  Lanes tangents_moved;  // from theirs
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
    found.tangents_moved += tangent_correction;
    if (all_below(found.remaining, NEWTON_TOLERANCE) || !is_finite(found.remaining)) break;
  }
  correct_flows(group);
  return found;
}

static void hand_back(const Group *group, double *state) {
  for (int cell = 0; cell < group->wall->cells; cell++) {
    for (int node = 0; node < NODES; node++) {
      for (int field = 0; field < FIELDS; field++) {
        const int unknown = unknown_at(cell, node) + field;
        memcpy(state + unknown * LANES, &group->values[cell * NODES + node][field][0], sizeof(Lanes));
      }
    }
  }
}

// Solve the stage from the guess in `state`, (group, unknown, lane), which receives the solution.
// Returns the tangents' largest distance from their prediction in units of the error allowed, or NaN on failure.
double solve(const Wall *wall, const Bdf *bdf, void *state, int most_iterations) {
  Lanes *trouble = wall->trouble;
  double largest = 0;
  for (int index = 0; index < wall->groups; index++) {
    double *own_state = (double *)state + (size_t)index * count_unknowns(wall) * LANES;
    Group group;
    open_group(&group, wall, index, bdf->slots[0], bdf->rate[0]);
    predict(&group, bdf, index, own_state);
    const Convergence found = newton(&group, most_iterations);
    if (!all_below(found.remaining, NEWTON_TOLERANCE)) {
      memset(trouble, 0, wall->groups * sizeof(Lanes));
      trouble[index] = found.remaining;
      return NAN;
    }
    hand_back(&group, own_state);
    trouble[index] = lanes_worse(found.state_moved, found.tangents_moved);
    for (int lane = 0; lane < LANES; lane++) {
      if (found.tangents_moved[lane] > largest) largest = found.tangents_moved[lane];
    }
  }
  return largest;
}

// Compute what depends on the cases' values alone.
void prepare(const Wall *wall) {
  for (int index = 0; index < wall->groups; index++) {
    prepare_case(wall->numbers, case_values_of(wall, index), invariants_of(wall, index));
  }
}

// Put the initial values and their tangents into the slot being computed.
void start(const Wall *wall, const Bdf *bdf) {
  for (int index = 0; index < wall->groups; index++) {
    Group group;
    open_group(&group, wall, index, bdf->slots[0], 0);
    for (int number = 0; number < wall->cells; number++) {
      const Cell cell = cell_of(&group, number);
      Point points[NODES];
      for (int node = 0; node < NODES; node++) {
        const Lanes no_change[INPUTS] = {0};
        Outputs out;
        points[node].x = lanes_of(cell.left + cell.width * POSITIONS[node]);
        initial_at(0, cell.invariant, &points[node], true, &out);
        for (int field = 0; field < FIELDS; field++) {
          for (int block = 0; block < BLOCKS; block++) {
            cell.values[node][field][block] = in_block(&out, &INITIAL_PATTERN, field, block, no_change);
          }
        }
      }
      evaluate_stored(&cell, BLOCKS, points, NULL);
    }
    memset(group.past, 0, wall->cells * NODES * sizeof(NodeValues));
    assemble(&group, BLOCKS, false);  // for the flows
  }
}

// Fill `readings` and `profiles` from the newest step.
void observe(const Wall *wall, const Bdf *bdf) {
  const int slot = bdf->slots[1], nodes = wall->cells * NODES;
  for (int index = 0; READINGS > 0 && index < wall->groups; index++) {
    Group group;
    open_group(&group, wall, index, slot, 0);
    for (int number = 0; number < wall->cells; number++) {
      const Cell cell = cell_of(&group, number);
      evaluate_readings(&cell);
    }
  }

  const double *newest = (const double *)values_in(wall, slot, 0);
  memset(wall->readings, 0, wall->rows * BLOCKS * sizeof(double));
  for (int term = 0; term < wall->terms; term++) {
    const double *restrict source = newest + wall->term_offsets[term];
    const double weight = wall->term_weights[term];
    double *restrict reading = wall->readings + wall->term_rows[term] * BLOCKS;
    UNROLLED for (int block = 0; block < BLOCKS; block++) reading[block] += weight * source[block * LANES];
  }

  for (int index = 0; index < wall->groups; index++) {
    const NodeValues *values = values_in(wall, slot, index);
    const int first = index * LANES;
    const int used = wall->cases - first < LANES ? wall->cases - first : LANES;
    double *profile = wall->profiles + first;
    for (int node = 0; node < nodes; node++) {
      for (int watched = 0; watched < wall->watched; watched++, profile += wall->cases) {
        const Lanes value = values[wall->profile_nodes[node]][wall->watched_quantities[watched]][0];
        for (int lane = 0; lane < used; lane++) profile[lane] = value[lane];
      }
    }
  }
}

// The diagonal of the first case's Jacobian at rest in the newest state, at each cell's middle node: (cell, field).
void diagonal(const Wall *wall, const Bdf *bdf, double shift, double *entries) {
  Group group;
  open_group(&group, wall, 0, bdf->slots[1], shift);
  for (int node = 0; node < wall->cells * NODES; node++) {
    for (int variable = 0; variable < VARIABLES; variable++) {
      group.past[node][variable][0] = -shift * group.values[node][variable][0];
    }
  }
  assemble(&group, 1, true);
  for (int cell = 0; cell < wall->cells; cell++) {
    for (int field = 0; field < FIELDS; field++) {
      const int middle = (NODES - 1) / 2 * FIELDS + field;
      entries[cell * FIELDS + field] = group.matrices[cell][middle][middle][0];
    }
  }
}

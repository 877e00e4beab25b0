// What Python calls: one implicit stage of a layered wall, and what is read of it.
// The order of these headers matters, since each uses those before it.
#include "group.h"
#include "newton.h"
#include "damped_newton.h"

int lane_count(void) { return LANES; }
int invariant_count(void) { return INVARIANTS; }

// This is the room for the arrays that `open_group` lays out.
size_t work_doubles(int cells) {
  const size_t per_node = sizeof(NodeValues) + sizeof(Slopes) + FIELDS * sizeof(Blocks);
  return cells * (NODES * per_node + sizeof(CellMatrix)) / sizeof(double);
}

// Copy a group's fields into its part of the state vector, which need not be aligned.
static void write_state(const Group *group, double *state) {
  for (int cell = 0; cell < group->wall->cells; cell++) {
    for (int node = 0; node < NODES; node++) {
      for (int field = 0; field < FIELDS; field++) {
        const int unknown = unknown_at(cell, node) + field;
        const Lanes *value = &group->values[cell * NODES + node][field][0];
        memcpy(state + unknown * LANES, value, sizeof(Lanes));
      }
    }
  }
}

// Solve the groups one after another, and stop at the first that fails.
double solve(const Wall *wall, const Bdf *bdf, void *state, int max_iterations) {
  Lanes *case_errors = wall->case_errors;
  double largest = 0;
  for (int index = 0; index < wall->groups; index++) {
    double *group_state = (double *)state + (size_t)index * count_unknowns(wall) * LANES;
    Group group;
    open_group(&group, wall, index, bdf->slots[0], bdf->rate[0]);
    predict(&group, bdf, index, group_state);
    const Convergence result =
        IS_WET ? damped_newton(&group, bdf, index) : newton(&group, max_iterations);
    if (!all_at_most(result.remaining, NEWTON_TOLERANCE)) {
      memset(case_errors, 0, wall->groups * sizeof(Lanes));
      case_errors[index] = result.remaining;
      return NAN;
    }
    write_state(&group, group_state);
    case_errors[index] = lanes_max_abs(result.state_distance, result.other_distance);
    for (int lane = 0; lane < LANES; lane++) {
      if (result.other_distance[lane] > largest) largest = result.other_distance[lane];
    }
  }
  return largest;
}

void prepare_cases(const Wall *wall) {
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
        const Lanes no_tangent[INPUTS] = {0};  // initial values depend on no input
        Outputs out;
        points[node].x = position_of(&cell, node);
        initial_at(cell.material, cell.invariant, &points[node], true, &out);
        for (int field = 0; field < FIELDS; field++) {
          for (int block = 0; block < BLOCKS; block++) {
            cell.values[node][field][block] =
                in_block(&out, &INITIAL_PATTERN, field, block, no_tangent);
          }
        }
      }
      evaluate_stored(&cell, BLOCKS, points, NULL);
    }
    // Assembling with rates of zero gives the flows through the faces.
    memset(group.past, 0, wall->cells * NODES * sizeof(NodeValues));
    assemble(&group, BLOCKS, false);
  }
}

// Evaluate the readings at every node of one slot of the history.
INLINE void evaluate_all_readings(const Wall *wall, int slot) {
  for (int index = 0; index < wall->groups; index++) {
    Group group;
    open_group(&group, wall, index, slot, 0);
    for (int number = 0; number < wall->cells; number++) {
      const Cell cell = cell_of(&group, number);
      evaluate_readings(&cell);
    }
  }
}

// Multiply one slot of the history by the probes' sparse matrix, in every block.
INLINE void read_probes(const Wall *wall, int slot) {
  const double *step = (const double *)values_in(wall, slot, 0);
  memset(wall->readings, 0, wall->rows * BLOCKS * sizeof(double));
  for (int term = 0; term < wall->terms; term++) {
    const double *restrict source = step + wall->term_offsets[term];
    const double weight = wall->term_weights[term];
    double *restrict reading = wall->readings + wall->term_rows[term] * BLOCKS;
    UNROLLED for (int block = 0; block < BLOCKS; block++) {
      reading[block] += weight * source[block * LANES];
    }
  }
}

// Copy the watched quantities at every node out of their lanes.
INLINE void read_profiles(const Wall *wall, int slot) {
  const int nodes = wall->cells * NODES;
  for (int index = 0; index < wall->groups; index++) {
    const NodeValues *values = values_in(wall, slot, index);
    const int first_case = index * LANES;
    const int cases_left = wall->cases - first_case;
    const int used_lanes = cases_left < LANES ? cases_left : LANES;
    double *profile = wall->profiles + first_case;
    for (int node = 0; node < nodes; node++) {
      for (int watched = 0; watched < wall->watched; watched++) {
        const Lanes value = values[wall->profile_nodes[node]][wall->watched_quantities[watched]][0];
        for (int lane = 0; lane < used_lanes; lane++) profile[lane] = value[lane];
        profile += wall->cases;
      }
    }
  }
}

void observe(const Wall *wall, const Bdf *bdf) {
  const int newest = bdf->slots[1];
  if (READINGS > 0) evaluate_all_readings(wall, newest);
  read_probes(wall, newest);
  read_profiles(wall, newest);
}

void jacobian_diagonal(const Wall *wall, const Bdf *bdf, double shift, double *diagonal) {
  Group group;
  open_group(&group, wall, 0, bdf->slots[1], shift);
  // With this past, every rate is zero.
  for (int node = 0; node < wall->cells * NODES; node++) {
    for (int variable = 0; variable < VARIABLES; variable++) {
      group.past[node][variable][0] = -shift * group.values[node][variable][0];
    }
  }
  assemble(&group, 1, true);
  for (int cell = 0; cell < wall->cells; cell++) {
    for (int field = 0; field < FIELDS; field++) {
      const int middle = (NODES - 1) / 2 * FIELDS + field;
      diagonal[cell * FIELDS + field] = group.matrices[cell][middle][middle][0];
    }
  }
}

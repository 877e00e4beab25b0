// What Python calls: one implicit stage of a layered wall, and what is read of it. Nothing here depends on the physics.
#include "group.h"
#include "newton.h"
#include "damped_newton.h"

int lanes(void) { return LANES; }
int invariants(void) { return INVARIANTS; }

size_t work_doubles(int cells) {
  const size_t per_node = sizeof(NodeValues) + sizeof(Slopes) + FIELDS * sizeof(Blocks);
  return cells * (NODES * per_node + sizeof(CellMatrix)) / sizeof(double);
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
// Returns what `Stage.solve` does.
double solve(const Wall *wall, const Bdf *bdf, void *state, int most_iterations) {
  Lanes *trouble = wall->trouble;
  double largest = 0;
  for (int index = 0; index < wall->groups; index++) {
    double *own_state = (double *)state + (size_t)index * count_unknowns(wall) * LANES;
    Group group;
    open_group(&group, wall, index, bdf->slots[0], bdf->rate[0]);
    predict(&group, bdf, index, own_state);
    const Convergence found = IS_WET ? wet_newton(&group, bdf, index) : newton(&group, most_iterations);
    if (!all_below(found.remaining, NEWTON_TOLERANCE)) {
      memset(trouble, 0, wall->groups * sizeof(Lanes));
      trouble[index] = found.remaining;
      return NAN;
    }
    hand_back(&group, own_state);
    trouble[index] = lanes_worse(found.state_moved, found.beyond_state);
    for (int lane = 0; lane < LANES; lane++) {
      if (found.beyond_state[lane] > largest) largest = found.beyond_state[lane];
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
        initial_at(cell.material, cell.invariant, &points[node], true, &out);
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

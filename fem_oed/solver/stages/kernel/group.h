// The operations of a stage on one group of cases: predicting, assembling and correcting.
//
// Values are kept by place, that is for each node of each cell, because a stored amount may jump
// between cells. Rows are kept by unknown, where two cells share the node between them.
#include <stddef.h>
#include <string.h>

#include "bdf.h"
#include "cell.h"
#include "elimination.h"
#include "wall.h"

// A group of cases during a stage, with one case in each lane.
typedef struct {
  const Wall *wall;
  double shift;
  const Lanes *invariant;
  const Blocks *error_weights;  // (field)
  NodeValues *values;           // (place), in one slot of the history

  // Work arrays, which the groups use in turn.
  NodeValues *past;      // (place): the part of each rate that comes from earlier steps
  Slopes *slopes;        // (place)
  CellMatrix *matrices;  // (cell): the Jacobian, and then its factors
  Blocks *rows;          // (unknown): the residual, and then the correction

  // The derivatives of the flow through each face, by the unknowns of the cell at that face.
  Lanes flow_rows[FACES][FIELDS][CELL_UNKNOWNS];
} Group;

static int count_unknowns(const Wall *wall) { return wall->cells * OWN_UNKNOWNS + FIELDS; }

// Return a group's values in one slot of the history.
static NodeValues *values_in(const Wall *wall, int slot, int group) {
  const int places = wall->cells * NODES + FACES;
  return (NodeValues *)wall->history + (size_t)(slot * wall->groups + group) * places;
}

static Lanes *invariants_of(const Wall *wall, int group) {
  return (Lanes *)wall->invariants + group * INVARIANTS;
}

static Lanes *case_values_of(const Wall *wall, int group) {
  return (Lanes *)wall->case_values + group * CASE_VALUES;
}

// Set up the group with this index at the present time, with its values in one slot of the history.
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

// Return the unknown of the first field at a cell's node.
INLINE int unknown_at(int cell, int node) { return cell * OWN_UNKNOWNS + node * FIELDS; }

// Form the weighted sum over steps 1 to `count` of one variable at one place.
// Blocks before `first_block` are left as they are.
INLINE void combine_steps(const NodeValues *const steps[], const double weights[], int count,
                          int place, int variable, int first_block, Blocks sum) {
  Blocks total;
  UNROLLED for (int block = first_block; block < BLOCKS; block++) total[block] = (Lanes){0};
  for (int step = 1; step <= count; step++) {
    const Lanes *values = steps[step][place][variable];
    UNROLLED for (int block = first_block; block < BLOCKS; block++) {
      total[block] += weights[step] * values[block];
    }
  }
  UNROLLED for (int block = first_block; block < BLOCKS; block++) sum[block] = total[block];
}

// Apply BDF's weights to the earlier steps. That gives the past part of each rate, and the
// prediction of the tangents. The prediction of the state comes from TS, in `state`.
static void predict(Group *group, const Bdf *bdf, int index, const double *state) {
  const Wall *wall = group->wall;
  const NodeValues *steps[BDF_SLOTS];
  for (int step = 0; step < BDF_SLOTS; step++) {
    steps[step] = values_in(wall, bdf->slots[step], index);
  }

  for (int cell = 0; cell < wall->cells; cell++) {
    for (int node = 0; node < NODES; node++) {
      const int place = cell * NODES + node;
      UNROLLED for (int variable = 0; variable < VARIABLES; variable++) {
        Lanes *value = group->values[place][variable];
        Lanes *past = group->past[place][variable];
        const bool is_field = variable < FIELDS;
        const bool has_rate = INTEGRAND_PATTERN.reads[RATE + variable];

        // A field at a node that the previous cell has too is copied from there. But initial values
        // can differ between the two cells, so a step of order one computes its own past.
        if (is_field && node == 0 && cell > 0 && bdf->rate_steps == 1 && has_rate) {
          combine_steps(steps, bdf->rate, 1, place, variable, 0, past);
          UNROLLED for (int block = 0; block < BLOCKS; block++) {
            value[block] = group->values[place - 1][variable][block];
          }
          continue;
        }
        if (is_field && node == 0 && cell > 0) {
          UNROLLED for (int block = 0; block < BLOCKS; block++) {
            value[block] = group->values[place - 1][variable][block];
            if (has_rate) past[block] = group->past[place - 1][variable][block];
          }
          continue;
        }

        if (has_rate) combine_steps(steps, bdf->rate, bdf->rate_steps, place, variable, 0, past);
        if (!is_field) continue;  // a stored amount is evaluated from the fields
        combine_steps(steps, bdf->prediction, bdf->prediction_steps, place, variable, 1, value);
        memcpy(&value[0], state + (unknown_at(cell, node) + variable) * LANES, sizeof(Lanes));
      }
    }
  }
}

INLINE int cell_at_face(const Wall *wall, int face) { return face == 0 ? 0 : wall->cells - 1; }
INLINE int node_at_face(int face) { return face == 0 ? 0 : NODES - 1; }

// Put a face's boundary conditions into its rows, and record the flow in through it.
// Under a Dirichlet condition that flow is the reaction: what the row lacks to be in balance. The
// row is then replaced by the value minus the fixed value.
static void apply_face(Group *group, int face, int blocks, bool with_jacobian) {
  const Wall *wall = group->wall;
  const int cell = cell_at_face(wall, face);
  const int node = node_at_face(face);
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
      UNROLLED for (int other = 0; other < FIELDS; other++) {
        tangent[VALUE + other] = values[other][block];
      }
      const Lanes term = in_block(&out, &FACE_PATTERN, field, block, tangent);
      flows[field][block] = is_fixed ? rows[field][block] : term;
      rows[field][block] = is_fixed ? term : rows[field][block] - term;
    }
    if (!with_jacobian) continue;

    // The row of the Jacobian is treated in the same way.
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

// Assemble the residual in the first `blocks` blocks, and the state's Jacobian if it is asked for.
static void assemble(Group *group, int blocks, bool with_jacobian) {
  const Wall *wall = group->wall;
  memset(group->rows, 0, FIELDS * sizeof(Blocks));  // the first node has no cell before it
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

// Subtract the correction in `rows` from the fields. The stored amounts follow it linearly, as they
// do in the Jacobian. With `correct_flows`, amounts and flows therefore balance to round-off,
// whatever error Newton's method leaves.
INLINE void correct(Group *group, int blocks) {
  const Wall *wall = group->wall;
  for (int cell = 0; cell < wall->cells; cell++) {
    for (int node = 0; node < NODES; node++) {
      const int place = cell * NODES + node;
      const Blocks *correction = group->rows + unknown_at(cell, node);
      UNROLLED for (int block = 0; block < blocks; block++) {
        UNROLLED for (int field = 0; field < FIELDS; field++) {
          const Lanes step = correction[field][block];
          group->values[place][field][block] -= step;
          UNROLLED for (int amount = 0; amount < STORED; amount++) {
            if (!STORED_PATTERN.by_input[amount][VALUE + field]) continue;
            const Lanes slope = group->slopes[place][amount][field];
            group->values[place][FIELDS + amount][block] -= slope * step;
          }
        }
      }
    }
  }
}

// Let the flows through the faces follow the last correction linearly, in every block.
static void correct_flows(Group *group) {
  const Wall *wall = group->wall;
  for (int face = 0; face < FACES; face++) {
    const Blocks *correction = group->rows + unknown_at(cell_at_face(wall, face), 0);
    for (int field = 0; field < FIELDS; field++) {
      Blocks change = {0};
      for (int column = 0; column < CELL_UNKNOWNS; column++) {
        const Lanes slope = group->flow_rows[face][field][column];
        UNROLLED for (int block = 0; block < BLOCKS; block++) {
          change[block] += slope * correction[column][block];
        }
      }
      Lanes *flow = group->values[wall->cells * NODES + face][field];
      UNROLLED for (int block = 0; block < BLOCKS; block++) flow[block] -= change[block];
    }
  }
}

// One cell of a wall: its residual in every block, and the Jacobian of the state.
// It is a spectral element, whose nodes are the Gauss-Lobatto points and serve for quadrature too.
//
// A function that takes `blocks` works on that many blocks, starting with the state.
#include "point.h"

// This header is generated. For a cell of width one, it defines the nodes' POSITIONS, their
// quadrature WEIGHTS, and the differentiation matrix DERIVATIVE[node][basis function].
#include "element.h"

enum { CELL_UNKNOWNS = NODES * FIELDS };  // numbered by node, then by field

typedef Lanes Blocks[BLOCKS];
typedef Blocks NodeValues[QUANTITIES];
typedef Lanes CellMatrix[CELL_UNKNOWNS][CELL_UNKNOWNS];
typedef Lanes Slopes[AT_LEAST(STORED, 1)][FIELDS];  // the stored amounts' derivatives by the fields

typedef struct {
  int material;
  double left;
  double width;
  double inverse_width;
  const Lanes *invariant;
  NodeValues *values;      // (node)
  const NodeValues *past;  // (node): the part of each rate that comes from earlier steps
  double shift;            // a rate is shift * value + past
} Cell;

INLINE Lanes position_of(const Cell *cell, int node) {
  return lanes_of(cell->left + cell->width * POSITIONS[node]);
}

// Evaluate the stored amounts at the nodes from the fields, and their slopes unless that is NULL.
// This also prepares the points for `evaluate_integrand`.
INLINE void evaluate_stored(const Cell *cell, int blocks, Point points[NODES], Slopes *slopes) {
  for (int node = 0; node < NODES; node++) {
    Blocks *values = cell->values[node];
    Point *point = &points[node];
    point->x = position_of(cell, node);
    if (STORED == 0) continue;

    Outputs out;
    UNROLLED for (int field = 0; field < FIELDS; field++) {
      point->input[VALUE + field] = values[field][0];
    }
    stored_at(cell->material, cell->invariant, point, blocks > 1, &out);
    for (int block = 0; block < blocks; block++) {
      Lanes tangent[INPUTS];
      UNROLLED for (int field = 0; field < FIELDS; field++) {
        tangent[VALUE + field] = values[field][block];
      }
      UNROLLED for (int amount = 0; amount < STORED; amount++) {
        values[FIELDS + amount][block] = in_block(&out, &STORED_PATTERN, amount, block, tangent);
      }
    }
    UNROLLED for (int amount = 0; slopes && amount < STORED; amount++) {
      UNROLLED for (int field = 0; field < FIELDS; field++) {
        slopes[node][amount][field] = derivative(&out, &STORED_PATTERN, amount, VALUE + field);
      }
    }
  }
}

// Return a variable's gradient at a node. It is taken of the differences from the first node, so
// that round-off gives a uniform field no gradient.
INLINE Lanes gradient_at(const Cell *cell, int node, int variable, int block) {
  const Lanes first = cell->values[0][variable][block];
  Lanes sum = {0};
  UNROLLED for (int other = 1; other < NODES; other++) {
    if (DERIVATIVE[node][other] == 0) continue;
    sum += DERIVATIVE[node][other] * (cell->values[other][variable][block] - first);
  }
  return sum * cell->inverse_width;
}

// Fill in a routine's inputs at a node, in one block. A gradient or rate that is not read is zero.
INLINE void gather_inputs(const Cell *cell, const Pattern *pattern, int node, int block,
                          Lanes input[INPUTS]) {
  UNROLLED for (int variable = 0; variable < VARIABLES; variable++) {
    const Lanes value = cell->values[node][variable][block];
    const bool reads_gradient = pattern->reads[GRADIENT + variable];
    const bool reads_rate = pattern->reads[RATE + variable];
    input[VALUE + variable] = value;
    input[GRADIENT + variable] =
        reads_gradient ? gradient_at(cell, node, variable, block) : (Lanes){0};
    input[RATE + variable] =
        reads_rate ? cell->shift * value + cell->past[node][variable][block] : (Lanes){0};
  }
}

// Evaluate f0 and f1 at each node, with their partial derivatives.
INLINE void evaluate_integrand(const Cell *cell, int blocks, Point points[NODES],
                               Outputs out[NODES]) {
  UNROLLED for (int node = 0; node < NODES; node++) {
    gather_inputs(cell, &INTEGRAND_PATTERN, node, 0, points[node].input);
  }
  for (int node = 0; node < NODES; node++) {
    integrand_at(cell->material, cell->invariant, &points[node], blocks > 1, &out[node]);
  }
}

// Return the integral of f0 * test + f1 * grad(test) for one node's test function.
// That function is zero at the other nodes, so f0 is needed at its own node only.
INLINE Lanes integrate(const Cell *cell, int node, Lanes f0, const Lanes f1[NODES]) {
  Lanes sum = cell->width * WEIGHTS[node] * f0;
  UNROLLED for (int other = 0; other < NODES; other++) {
    if (DERIVATIVE[other][node] == 0) continue;
    sum += WEIGHTS[other] * DERIVATIVE[other][node] * f1[other];
  }
  return sum;
}

// Put one block of the residual into the cell's rows. Those of the first node already hold the
// share of the previous cell, and the others are overwritten.
INLINE void add_block(const Cell *cell, int block, const Lanes f[2 * FIELDS][NODES],
                      Blocks *restrict rows) {
  UNROLLED for (int node = 0; node < NODES; node++) {
    UNROLLED for (int field = 0; field < FIELDS; field++) {
      Lanes *entry = &rows[node * FIELDS + field][block];
      const Lanes from_previous_cell = node == 0 ? *entry : (Lanes){0};
      *entry = from_previous_cell + integrate(cell, node, f[F0 + field][node], f[F1 + field]);
    }
  }
}

// Put the residual of the state, and then those of the tangents, into the cell's rows.
INLINE void add_residual(const Cell *cell, int blocks, const Outputs out[NODES],
                         Blocks *restrict rows) {
  Lanes f[2 * FIELDS][NODES];
  UNROLLED for (int node = 0; node < NODES; node++) {
    UNROLLED for (int output = 0; output < 2 * FIELDS; output++) {
      f[output][node] = out[node].value[output];
    }
  }
  add_block(cell, 0, f, rows);

  for (int block = 1; block < blocks; block++) {
    UNROLLED for (int node = 0; node < NODES; node++) {
      Lanes tangent[INPUTS];
      gather_inputs(cell, &INTEGRAND_PATTERN, node, block, tangent);
      UNROLLED for (int output = 0; output < 2 * FIELDS; output++) {
        f[output][node] = tangent_of(&out[node], &INTEGRAND_PATTERN, output, block, tangent);
      }
    }
    add_block(cell, block, f, rows);
  }
}

// Return the total derivative of one of the integrand's outputs by a field: the direct part, plus
// that through the stored amounts. The kind of input is VALUE, GRADIENT or RATE.
INLINE Lanes by_field(const Outputs *out, int output, int kind, int field, const Slopes slopes) {
  Lanes sum = derivative(out, &INTEGRAND_PATTERN, output, kind + field);
  UNROLLED for (int amount = 0; amount < STORED; amount++) {
    const int input = kind + FIELDS + amount;
    if (INTEGRAND_PATTERN.by_input[output][input] &&
        STORED_PATTERN.by_input[amount][VALUE + field]) {
      sum += out->by_input[output][input] * slopes[amount][field];
    }
  }
  return sum;
}

// Fill the cell's Jacobian by columns. A column is the change of the residual when one field rises
// by one at one node, which is called `moved`.
INLINE void fill_jacobian(const Cell *cell, const Outputs out[NODES], const Slopes slopes[NODES],
                          Lanes (*restrict matrix)[CELL_UNKNOWNS]) {
  UNROLLED for (int moved = 0; moved < NODES; moved++) {
    UNROLLED for (int field = 0; field < FIELDS; field++) {
      // The gradient changes at every node, but the value and the rate only at the moved one.
      Lanes f[2 * FIELDS][NODES];
      UNROLLED for (int output = 0; output < 2 * FIELDS; output++) {
        UNROLLED for (int node = 0; node < NODES; node++) {
          const double basis_slope = DERIVATIVE[node][moved] * cell->inverse_width;
          f[output][node] =
              basis_slope * by_field(&out[node], output, GRADIENT, field, slopes[moved]);
        }
        f[output][moved] += by_field(&out[moved], output, VALUE, field, slopes[moved]);
        f[output][moved] += cell->shift * by_field(&out[moved], output, RATE, field, slopes[moved]);
      }
      UNROLLED for (int node = 0; node < NODES; node++) {
        UNROLLED for (int equation = 0; equation < FIELDS; equation++) {
          const Lanes entry = integrate(cell, node, f[F0 + equation][node], f[F1 + equation]);
          matrix[node * FIELDS + equation][moved * FIELDS + field] = entry;
        }
      }
    }
  }
}

// Evaluate what sensors read beside the variables, at each node and in every block.
static void evaluate_readings(const Cell *cell) {
  for (int node = 0; node < NODES; node++) {
    Point point = {.x = position_of(cell, node)};
    Outputs out;
    gather_inputs(cell, &READINGS_PATTERN, node, 0, point.input);
    readings_at(cell->material, cell->invariant, &point, true, &out);
    for (int block = 0; block < BLOCKS; block++) {
      Lanes tangent[INPUTS];
      gather_inputs(cell, &READINGS_PATTERN, node, block, tangent);
      UNROLLED for (int reading = 0; reading < READINGS; reading++) {
        cell->values[node][VARIABLES + reading][block] =
            in_block(&out, &READINGS_PATTERN, reading, block, tangent);
      }
    }
  }
}

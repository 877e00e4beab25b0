// What the generated routines take and give (see forms/pointwise.py), and the tangents that follow from them.
#include <stdbool.h>

#include "lanes.h"
#include "sizes.h"  // generated: FIELDS, STORED, READINGS, PARAMETERS, NODES, CASE_VALUES, INVARIANTS, CARRIED, ...

#define AT_LEAST(count, least) ((count) > (least) ? (count) : (least))
#define UNROLLED _Pragma("GCC unroll 128")

enum {
  FACES = 2,
  VARIABLES = FIELDS + STORED,
  QUANTITIES = VARIABLES + READINGS,
  BLOCKS = 1 + PARAMETERS,  // the state, then its derivative by each parameter

  // Where each kind of input starts.
  VALUE = 0,
  GRADIENT = VARIABLES,
  RATE = 2 * VARIABLES,
  INPUTS = 3 * VARIABLES,

  // Where each kind of the integrand's outputs starts: it is f0 * test + f1 * grad(test).
  F0 = 0,
  F1 = FIELDS,
  OUTPUTS = AT_LEAST(2 * FIELDS, AT_LEAST(STORED, READINGS)),
};

typedef struct {
  Lanes x;
  Lanes input[INPUTS];
  Lanes carried[AT_LEAST(CARRIED, 1)];  // costly operations, from stored_at to integrand_at
} Point;

typedef struct {
  Lanes value[OUTPUTS];
  Lanes by_input[OUTPUTS][INPUTS];
  Lanes by_parameter[OUTPUTS][AT_LEAST(PARAMETERS, 1)];
} Outputs;

// Which inputs a routine reads, and which of its derivatives exist.
// Patterns are constants, so in unrolled loops the compiler drops the rest.
typedef struct {
  bool reads[INPUTS];
  bool by_input[OUTPUTS][INPUTS];
  bool by_parameter[OUTPUTS][AT_LEAST(PARAMETERS, 1)];
} Pattern;

// The variant is a material, or a face.
#define ROUTINE(name) \
  void name(int variant, const Lanes *restrict invariant, Point *restrict point, bool with_parameters, Outputs *restrict out)

#include "routines.h"  // generated

// An output's tangent by the chain rule, given the inputs' tangents in the same block.
INLINE Lanes tangent_of(const Outputs *out, const Pattern *pattern, int output, int block, const Lanes tangent[INPUTS]) {
  Lanes sum = pattern->by_parameter[output][block - 1] ? out->by_parameter[output][block - 1] : (Lanes){0};
  UNROLLED for (int input = 0; input < INPUTS; input++) {
    if (pattern->by_input[output][input]) sum += out->by_input[output][input] * tangent[input];
  }
  return sum;
}

// An output in any block: its value, or its tangent.
INLINE Lanes in_block(const Outputs *out, const Pattern *pattern, int output, int block, const Lanes tangent[INPUTS]) {
  return block == 0 ? out->value[output] : tangent_of(out, pattern, output, block, tangent);
}

INLINE Lanes derivative(const Outputs *out, const Pattern *pattern, int output, int input) {
  return pattern->by_input[output][input] ? out->by_input[output][input] : (Lanes){0};
}

// What the generated routines take and give (see forms/pointwise.py), and the chain rule that turns
// their partial derivatives into tangents.
#include <stdbool.h>

#include "lanes.h"

// This header is generated. It defines:
//   FIELDS, STORED, READINGS   the numbers of fields, of stored amounts and of further readings
//   PARAMETERS                 the number of tangents
//   NODES                      the number of nodes in a cell
//   CASE_VALUES                the number of values that make up a case
//   INVARIANTS, CARRIED        the lengths of the arrays that forms/c_writer.py explains
//   IS_WET, SATURATING         whether to use damped_newton.h, and the field that it limits
#include "sizes.h"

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

  // Where each kind of output starts for the integrand, which is f0 * test + f1 * grad(test).
  F0 = 0,
  F1 = FIELDS,
  OUTPUTS = AT_LEAST(2 * FIELDS, AT_LEAST(STORED, READINGS)),  // enough for any routine
};

// What a routine takes.
typedef struct {
  Lanes x;
  Lanes input[INPUTS];
  Lanes carried[AT_LEAST(CARRIED, 1)];  // written by stored_at, and read by integrand_at
} Point;

// What a routine gives: its outputs, and their partial derivatives.
typedef struct {
  Lanes value[OUTPUTS];
  Lanes by_input[OUTPUTS][INPUTS];
  Lanes by_parameter[OUTPUTS][AT_LEAST(PARAMETERS, 1)];
} Outputs;

// A routine's sparsity pattern: which inputs it reads, and which derivatives it writes.
// Patterns are constants, so in unrolled loops the compiler drops the code for all the others.
typedef struct {
  bool reads[INPUTS];
  bool by_input[OUTPUTS][INPUTS];
  bool by_parameter[OUTPUTS][AT_LEAST(PARAMETERS, 1)];
} Pattern;

// The signature of every routine. The variant is the index of a material, or of a face.
#define ROUTINE(name)                                                            \
  void name(int variant, const Lanes *restrict invariant, Point *restrict point, \
            bool with_parameters, Outputs *restrict out)

// This header is generated. It defines IS_FIXED[face][field], prepare_case and prepare_stage, and
// for each routine a function such as stored_at with a pattern such as STORED_PATTERN.
#include "routines.h"

// Return an output's tangent in one block by the chain rule, given the inputs' tangents.
INLINE Lanes tangent_of(const Outputs *out, const Pattern *pattern, int output, int block,
                        const Lanes tangent[INPUTS]) {
  const int parameter = block - 1;
  const bool is_explicit = pattern->by_parameter[output][parameter];
  Lanes sum = is_explicit ? out->by_parameter[output][parameter] : (Lanes){0};
  UNROLLED for (int input = 0; input < INPUTS; input++) {
    if (pattern->by_input[output][input]) sum += out->by_input[output][input] * tangent[input];
  }
  return sum;
}

// Return an output's value in block 0, and its tangent in any other block.
INLINE Lanes in_block(const Outputs *out, const Pattern *pattern, int output, int block,
                      const Lanes tangent[INPUTS]) {
  return block == 0 ? out->value[output] : tangent_of(out, pattern, output, block, tangent);
}

// Return an output's partial derivative by an input.
INLINE Lanes derivative(const Outputs *out, const Pattern *pattern, int output, int input) {
  return pattern->by_input[output][input] ? out->by_input[output][input] : (Lanes){0};
}

// What Python and the kernel share. cffi reads this file too, so it holds plain declarations only.
//
// Cases are solved in groups, each of which fills the lanes of a SIMD vector. The comments give the
// shape of each array. A block is the state, or its derivative by one parameter.

typedef struct {
  int cases;
  int groups;
  int cells;
  const int *material;  // (cell)
  const double *edges;  // (cell + 1): the positions of the cells' ends

  const double *numbers;  // `Numbers.values`
  void *case_values;      // (group, value, lane)
  void *invariants;       // (group, invariant, lane): see forms/c_writer.py
  void *work;             // (work_doubles(cells))

  // (slot, group, place, quantity, block, lane). The places are the nodes of each cell in turn, and
  // then the two faces, which hold the flow in for each field.
  void *history;

  void *error_weights;  // (group, field, block, lane): one over the error allowed in a step
  void *case_errors;    // (group, lane): see `Stage.error_by_case`

  // The probes, as a sparse matrix. Each term adds its weight times an entry of the newest slot of
  // the history to its row of the readings. Its offset is that of the entry in block 0.
  int terms;
  const int *term_rows;        // (term)
  const int *term_offsets;     // (term)
  const double *term_weights;  // (term)
  int rows;
  double *readings;  // (row, block)

  int watched;
  const int *watched_quantities;  // (watched)
  const int *profile_nodes;       // (cell, node): the place of each node, in Basix's order
  double *profiles;               // (cell, node, watched, case)
} Wall;

// The sizes that Python needs in order to allocate the arrays.
int lane_count(void);
int invariant_count(void);
size_t work_doubles(int cells);

// Compute the invariants that depend on the cases' values alone.
void prepare_cases(const Wall *wall);

// These implement the methods of `Stage` that have the same names. The state vector has the shape
// (group, node, field, lane), and the diagonal (cell, field).
void start(const Wall *wall, const Bdf *bdf);
double solve(const Wall *wall, const Bdf *bdf, void *state, int max_iterations);
void observe(const Wall *wall, const Bdf *bdf);
void jacobian_diagonal(const Wall *wall, const Bdf *bdf, double shift, double *diagonal);

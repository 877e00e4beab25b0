// What Python and the kernel share. cffi reads this file too, so it holds plain declarations only.
// Cases are in groups that fill the lanes of a vector. The last axis of an array marked * is the lane.

typedef struct {
  int cases;
  int groups;
  int cells;
  const int *material;  // (cell)
  const double *edges;  // (cell + 1)

  const double *numbers;
  void *case_values;  // * (group, value)
  void *invariants;   // * (group, invariant)
  void *history;      // * (slot, group, node of each cell and then face, quantity, block)
  void *work;         // of work_doubles(cells)

  void *error_weights;  // * (group, field, block): one over the error allowed in a step
  void *trouble;        // * (group): how far Newton's method was from converging, or else from the prediction

  // readings[row, block] is the sum of weight * history[newest slot][offset + block] over a sparse matrix's terms.
  int terms;
  const int *term_rows;
  const int *term_offsets;
  const double *term_weights;
  int rows;
  double *readings;

  int watched;
  const int *watched_quantities;  // (watched)
  const int *profile_nodes;       // (cell, node): in the order that Python wants
  double *profiles;               // (cell, node, watched, case)
} Wall;

int lanes(void);
int invariants(void);
size_t work_doubles(int cells);

void prepare(const Wall *wall);
void start(const Wall *wall, const Bdf *bdf);
double solve(const Wall *wall, const Bdf *bdf, void *state, int most_iterations);
void observe(const Wall *wall, const Bdf *bdf);
void diagonal(const Wall *wall, const Bdf *bdf, double shift, double *entries);

// The backward differentiation formula of one stage.
// cffi reads this file too, so it holds plain declarations only.
//
// Step 0 is the one being computed, step 1 is the newest that was accepted, and so on.

// Order six, the highest in PETSc, predicts from seven steps. One more is being computed.
#define BDF_SLOTS 8

typedef struct {
  int accepted_steps;       // how many steps the history holds since the last restart
  int slots[BDF_SLOTS];     // where in a stage's history each step is kept
  double times[BDF_SLOTS];  // the time of each step, counted from the last restart

  // A rate is the sum of rate[step] * value[step] over steps 0 to rate_steps. rate[0] is the shift.
  int rate_steps;
  double rate[BDF_SLOTS];

  // A prediction is the sum of prediction[step] * value[step] over steps 1 to prediction_steps.
  int prediction_steps;
  double prediction[BDF_SLOTS];
} Bdf;

// Set the weights for a step to the time t. The order is lowered if the history is too short.
void bdf_set_weights(Bdf *bdf, double t, int order);

// Give step 0 the values that have these rates. The history has shape (slot, size).
void bdf_integrate(const Bdf *bdf, const double *rates, double *history, int size);

// Insert step 0 into the history at a position. The oldest step's slot is the next to be written.
void bdf_keep(Bdf *bdf, int position);

// The backward differentiation formula of one stage. cffi reads this file too, so it holds plain declarations only.
// Step 0 is the one being computed, step 1 the newest that was accepted, and so on.

#define BDF_SLOTS 8

typedef struct {
  int known;                // how many accepted steps there are
  int slots[BDF_SLOTS];     // where in a stage's history each step is kept
  double times[BDF_SLOTS];  // since the last restart

  int rate_steps;          // a rate is the sum of rate[step] * value[step], over steps 0 to rate_steps
  double rate[BDF_SLOTS];  // rate[0] is the shift
  int prediction_steps;    // a prediction is the like, over steps 1 to prediction_steps
  double prediction[BDF_SLOTS];
} Bdf;

void bdf_weigh(Bdf *bdf, double t, int order);
void bdf_integrate(const Bdf *bdf, const double *rates, double *history, int size);
void bdf_keep(Bdf *bdf, int position);

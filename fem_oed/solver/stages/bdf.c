// The weights of BDF with variable steps, from the Lagrange polynomial through the steps.
// They are computed for every stage, which in Python would take longer than the kernel's solve.
#include "bdf.h"

// Evaluate a Lagrange basis polynomial at the time of step 0.
// It is one at `step`, and zero at the other steps from 1 to `last`.
static double lagrange(const Bdf *bdf, int step, int last) {
  double numerator = 1;
  double denominator = 1;
  for (int other = 1; other <= last; other++) {
    if (other == step) continue;
    numerator *= bdf->times[0] - bdf->times[other];
    denominator *= bdf->times[step] - bdf->times[other];
  }
  return numerator / denominator;
}

static int at_most(int count, int limit) { return count < limit ? count : limit; }

void bdf_set_weights(Bdf *bdf, double t, int order) {
  bdf->times[0] = t;

  // The rate is the slope at t of the polynomial through step 0 and the earlier steps.
  bdf->rate_steps = at_most(order, bdf->accepted_steps);
  bdf->rate[0] = 0;
  for (int step = 1; step <= bdf->rate_steps; step++) {
    bdf->rate[step] = lagrange(bdf, step, bdf->rate_steps) / (bdf->times[step] - t);
    bdf->rate[0] -= bdf->rate[step];  // the weights add up to zero, since a constant has no rate
  }

  // The prediction extrapolates the polynomial through the earlier steps alone.
  bdf->prediction_steps = at_most(order + 1, bdf->accepted_steps);
  for (int step = 1; step <= bdf->prediction_steps; step++) {
    bdf->prediction[step] = lagrange(bdf, step, bdf->prediction_steps);
  }
}

// The weights add up to zero, so the formula also holds for differences from the newest step.
// Those keep the large weights of a short step from magnifying round-off.
void bdf_integrate(const Bdf *bdf, const double *rates, double *history, int size) {
  for (int entry = 0; entry < size; entry++) {
    const double newest = history[bdf->slots[1] * size + entry];
    double earlier = 0;
    for (int step = 2; step <= bdf->rate_steps; step++) {
      earlier += bdf->rate[step] * (history[bdf->slots[step] * size + entry] - newest);
    }
    history[bdf->slots[0] * size + entry] = newest + (rates[entry] - earlier) / bdf->rate[0];
  }
}

void bdf_keep(Bdf *bdf, int position) {
  const int free_slot = bdf->slots[BDF_SLOTS - 1];
  for (int step = BDF_SLOTS - 1; step > position; step--) {
    bdf->slots[step] = bdf->slots[step - 1];
    bdf->times[step] = bdf->times[step - 1];
  }
  bdf->slots[position] = bdf->slots[0];
  bdf->times[position] = bdf->times[0];
  bdf->slots[0] = free_slot;
  bdf->accepted_steps = at_most(bdf->accepted_steps + 1, BDF_SLOTS - 1);
}

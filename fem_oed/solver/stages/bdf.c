// The weights of BDF with variable steps, from the Lagrange polynomial through the steps.
// They are computed for every stage, which in Python would take longer than the kernel does.
#include "bdf.h"

// At the time being computed, the polynomial that is one at `step` and zero at the others from 1 to `last`.
static double lagrange(const Bdf *bdf, int step, int last) {
  double above = 1, below = 1;
  for (int other = 1; other <= last; other++) {
    if (other == step) continue;
    above *= bdf->times[0] - bdf->times[other];
    below *= bdf->times[step] - bdf->times[other];
  }
  return above / below;
}

static int at_most(int count, int limit) { return count < limit ? count : limit; }

void bdf_weigh(Bdf *bdf, double t, int order) {
  bdf->times[0] = t;
  bdf->rate_steps = at_most(order, bdf->known);
  bdf->rate[0] = 0;
  for (int step = 1; step <= bdf->rate_steps; step++) {
    bdf->rate[step] = lagrange(bdf, step, bdf->rate_steps) / (bdf->times[step] - t);
    bdf->rate[0] -= bdf->rate[step];  // a constant has no rate
  }
  bdf->prediction_steps = at_most(order + 1, bdf->known);
  for (int step = 1; step <= bdf->prediction_steps; step++) {
    bdf->prediction[step] = lagrange(bdf, step, bdf->prediction_steps);
  }
}

// Set the step being computed to the values that have these rates. The history is (slot, size).
// The earlier weights add up to -shift. Working with differences keeps a short step's large weights from round-off.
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

// File the step just computed at a position in the history. The oldest step's slot is the next to be written.
void bdf_keep(Bdf *bdf, int position) {
  const int free_slot = bdf->slots[BDF_SLOTS - 1];
  for (int step = BDF_SLOTS - 1; step > position; step--) {
    bdf->slots[step] = bdf->slots[step - 1];
    bdf->times[step] = bdf->times[step - 1];
  }
  bdf->slots[position] = bdf->slots[0];
  bdf->times[position] = bdf->times[0];
  bdf->slots[0] = free_slot;
  bdf->known = at_most(bdf->known + 1, BDF_SLOTS - 1);
}

#include <stdint.h>

enum { RUNGS = 96, RUNGS_PER_OCTAVE = 4, REMOVED_BINS = 2, MOST_BINS = 96 };

/* Design and adapt the gains H of Tushev's filter, writing a row of `bins` gains every `hop` points.
 *
 * `model` and `wander` come from split_bins, with `count` points and more than REMOVED_BINS bins, at most
 * MOST_BINS. The first REMOVED_BINS gains are zero. A row answers for the points within one hop of it, and there
 * are (count - 1) / hop + 2 rows. The error at point n is what the filter takes from the model there, less what
 * it takes at point pq[n], over tolerances[n]. The layer is kept while no error is over 1.
 *
 * The design minimises the squared errors plus a multiplier times the sum of H^2. The adaptation minimises them
 * plus a multiplier times the energy of the wander that passes. Each takes the highest multiplier that keeps the
 * layer, from a ladder of RUNGS, and starts its search at the rung that served the last row. The design's ladder
 * ends where nothing passes, and the adaptation's at `wander_weight`; zero turns adaptation off.
 * Where no rung keeps the layer, the design is the one of least error, and is not adapted.
 *
 * `scratch` holds (2 * bins + 1) * (2 * hop + 8) numbers, and `matrices` 3 * bins * bins. */
void choose_gains(const float *model, const float *wander, int64_t count, int64_t bins, const int64_t *pq,
                  const float *tolerances, int64_t hop, double wander_weight, float *scratch, double *matrices,
                  float *gains);

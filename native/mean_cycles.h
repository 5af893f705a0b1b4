#include <stdint.h>

enum { MOST_CYCLES = 65, MEAN_TILE = 32, MEAN_BATCH = 8, MEAN_RING = 128 };

/* Add to `means`, at each cycle's place, a weighted mean of cycles; add to `cover` the share that it has there.
 *
 * Cycles are as in cycle_distances. Row k of `weights` is for the `width` cycles from firsts[k] on, at most
 * MOST_CYCLES. Each sample is the mean of those that reach it, and at least one with a weight above zero must.
 * The same mean of the cycles' `levels` is taken off. The share rises and falls over `fade` samples, so that
 * cycles which overlap by that much blend.
 *
 * `scratch` holds 2 * MEAN_BATCH + MEAN_RING rows of `columns`, a multiple of MEAN_TILE. Every cycle fits in a
 * row when its peak is in column `middle`. */
void mean_cycles(const float *signal, const int64_t *peaks, const int64_t *before, const int64_t *after,
                 int64_t count, const int64_t *firsts, const float *weights, int64_t width, const float *levels,
                 int64_t fade, int64_t middle, int64_t columns, float *scratch, float *means, float *cover);

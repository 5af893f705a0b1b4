#include <stdint.h>

/* For each of `count` cycles, write a row of weights for the `width` cycles from firsts[k] on.
 *
 * `width` is at most MOST_CYCLES, and each window holds its own cycle. A weight is the product of:
 * - the member's quality, which is above zero;
 * - 1 - t^2, or zero, where t is the difference of their `times`;
 * - 1 - d^4, or zero, where d is the distance of their QRS shapes over shape_scales[k]. `shapes` has `points`
 *   rows, with one column for each cycle;
 * - 1 / (1 + s^2)^2, where s is the difference of their `st_levels` over st_scales[k];
 * - a tilt along t that brings the weights' centre to the cycle itself, as fitting a line would.
 * Each row adds up to one. */
void weigh_cycles(const double *times, const float *qualities, const float *shapes, int64_t points,
                  const float *shape_scales, const float *st_levels, const float *st_scales, int64_t count,
                  const int64_t *firsts, int64_t width, float *weights);

#include <stdint.h>

/* Slide a shape of `length` values (a multiple of 8) up to `reach` (at most 64) either way from each of `count` starts
 * in the source. Write the shift with the largest dot product, and the correlation and least-squares gain
 * at the top of a parabola through that product and its neighbours; both are 0 where there is no energy.
 * Each start's shape is `shape_stride` after the last: 0 gives all the same one. */
void match_shape(const float *source, const int64_t *starts, int64_t count, const float *shapes, int64_t length,
                 int64_t shape_stride, int64_t reach, int64_t *shifts, double *correlations, double *gains);

/* Write up to `most` averages of the windows at `starts`, the commonest first, and return how many. Each is of
 * `least_count` windows or more that correlate above `alike` when they slide by ALIGNMENT_STEPS. `starts` is
 * overwritten, and `members` is scratch for `count` values. */
int64_t common_shapes(const float *source, int64_t *starts, int64_t count, int64_t length, double alike,
                      double least_count, int64_t *members, float *shapes, int64_t most);

#include <stdint.h>

/* Write a row of `length` for each of the `beats`: the area under the samples over two steps, a step further
 * on in each column, less that of the first column. A beat's first step begins at its entry in `starts`, and
 * a step is `step` samples long; both may be fractions. Sample i covers i to i + 1. What is NaN, or outside
 * the `count` samples, has no area. `edges` has room for length + 2. */
void step_areas(const double *samples, int64_t count, const double *starts, int64_t beats, double step,
                int64_t length, double *edges, float *rows);

#include <stdint.h>

/* Write each cycle's Lp distance to the `reach` cycles after it, as rows of `reach`. A sliding window then
 * reads every distance from there, so none is computed twice.
 *
 * Cycle k runs from before[k] samples before peaks[k] to after[k] samples after it. Two cycles are compared
 * over the span that they share, and the sum is divided by its length. Past the last cycle, rows hold NaN. */
void cycle_distances(const float *signal, const int64_t *peaks, const int64_t *before, const int64_t *after,
                     int64_t count, int64_t reach, double norm, double *distances);

/* Write the lower quartile of each cycle's distances to those within `reach` on either side, from those rows.
 * There are two cycles or more, and `reach` is from 1 to LONGEST_WINDOW - 1. */
void lower_quartiles(const double *distances, int64_t count, int64_t reach, double *quartiles);

#include <stdint.h>

/* Write four measures for each of the `peaks`: the QRS's height from top to bottom, the root mean square of
 * its steps from sample to sample, its mean above the level on both sides, and the mean of the whole beat.
 * The QRS reaches `reach` samples (1 or more) to each side, the level beside it from there to 2 * reach, and
 * the beat from 3 * reach before to 5 * reach after. `taper` has 2 * reach + 1 weights that sum to 1. A beat
 * that passes an end of the samples, or holds a NaN, gets NaN. */
void qrs_sizes(const double *samples, int64_t count, const int64_t *peaks, int64_t beats, int64_t reach,
               const double *taper, double *sizes);

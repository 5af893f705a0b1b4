#include <stdint.h>

/* For each box size from `smallest` to `largest`, cut the profile into whole boxes, and write the mean
 * square about each box's own straight line. Needs 2 <= smallest and largest <= count. */
void box_fluctuations(const double *profile, int64_t count, int64_t smallest, int64_t largest,
                      double *mean_squares);

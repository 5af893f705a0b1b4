#include <stdint.h>

/* Take from each of `count` rows its own mean, then write the mean of the middle half of each column: all but
 * the (count + 1) / 4 lowest values and as many of the highest. No value is NaN, and there is at least one row.
 * `sorted` has room for count * width. */
void typical_row(const double *rows, int64_t count, int64_t width, double *sorted, double *typical);

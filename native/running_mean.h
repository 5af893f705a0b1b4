#include <stdint.h>

/* For each of `count` rows of `width` values, write the mean of the rows within `reach` of it, which are
 * fewer at the ends. `sums` has room for `width`. A value that is not finite spoils all later means. */
void running_mean(const float *rows, int64_t count, int64_t width, int64_t reach, double *sums, float *means);

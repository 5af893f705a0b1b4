#include <stdint.h>

/* Sample entropy's counts. Among `count` templates of three values, one from each row, write how many pairs
 * lie within `radius` in their first two values, and how many in all three. `first` must be sorted. */
void count_matches(const double *first, const double *second, const double *third, int64_t count,
                   double radius, int64_t *matches);

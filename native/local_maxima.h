#include <stdint.h>

/* List the places whose value is above the `reach` values before it, and not below the `reach` after it.
 * `reach` is 1 or more. Places within `reach` of an end are left out. `places` has room for count / (reach
 * + 1) + 2. Returns how many. */
int64_t find_local_maxima(const float *values, int64_t count, int64_t reach, int64_t *places);

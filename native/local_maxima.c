#include "local_maxima.h"

#include "dispatch.h"

enum { TILE = 32 }; /* places whose comparisons stay in registers */

static inline int64_t tile_maxima(const float *values, int64_t start, int width, int64_t reach,
                                  int64_t *places) {
    const float *here = values + start;
    float before[TILE], after[TILE];
    int32_t is_maximum[TILE];
    for (int i = 0; i < width; i++) before[i] = here[i - 1], after[i] = here[i + 1];
    for (int64_t away = 2; away <= reach; away++) {
#pragma omp simd
        for (int i = 0; i < width; i++) {
            before[i] = before[i] > here[i - away] ? before[i] : here[i - away];
            after[i] = after[i] > here[i + away] ? after[i] : here[i + away];
        }
    }
    for (int i = 0; i < width; i++) is_maximum[i] = (here[i] > before[i]) & (here[i] >= after[i]);
    /* Without a branch, which would be mispredicted at every maximum. */
    int64_t found = 0;
    for (int i = 0; i < width; i++) {
        places[found] = start + i;
        found += is_maximum[i];
    }
    return found;
}

DISPATCHED int64_t find_local_maxima(const float *values, int64_t count, int64_t reach, int64_t *places) {
    const int64_t stop = count - reach;
    int64_t found = 0, start = reach;
    for (; start + TILE <= stop; start += TILE) {
        found += tile_maxima(values, start, TILE, reach, places + found);
    }
    if (start < stop) found += tile_maxima(values, start, (int)(stop - start), reach, places + found);
    return found;
}

#include "cycle_distances.h"

#include <math.h>

#include "dispatch.h"
#include "trim_windows.h"

enum { LANES = 8 };

static inline int64_t least(int64_t a, int64_t b) { return a < b ? a : b; }

/* Fixed lanes make every instruction set add in the same order. */
static inline double summed_differences(const float *a, const float *b, int64_t length, int squared) {
    float sums[LANES] = {0};
    int64_t at = 0;
    for (; at + LANES <= length; at += LANES) {
#pragma omp simd
        for (int lane = 0; lane < LANES; lane++) {
            const float difference = a[at + lane] - b[at + lane];
            sums[lane] += squared ? difference * difference : fabsf(difference);
        }
    }
    double total = 0;
    for (; at < length; at++) total += squared ? (a[at] - b[at]) * (a[at] - b[at]) : fabsf(a[at] - b[at]);
    for (int lane = 0; lane < LANES; lane++) total += sums[lane];
    return total;
}

static inline double distance(const float *a, const float *b, int64_t length, double norm) {
    if (norm == 1) return summed_differences(a, b, length, 0) / (double)length;
    if (norm == 2) return sqrt(summed_differences(a, b, length, 1) / (double)length);
    double total = 0;
    for (int64_t at = 0; at < length; at++) total += pow(fabsf(a[at] - b[at]), norm);
    return pow(total / (double)length, 1 / norm);
}

DISPATCHED void cycle_distances(const float *signal, const int64_t *peaks, const int64_t *before,
                                const int64_t *after, int64_t count, int64_t reach, double norm,
                                double *distances) {
    for (int64_t k = 0; k < count; k++) {
        for (int64_t other = k + 1; other <= k + reach; other++, distances++) {
            *distances = NAN;
            if (other >= count) continue;
            const int64_t back = least(before[k], before[other]);
            const int64_t length = back + least(after[k], after[other]);
            *distances = distance(signal + peaks[k] - back, signal + peaks[other] - back, length, norm);
        }
    }
}

DISPATCHED void lower_quartiles(const double *distances, int64_t count, int64_t reach, double *quartiles) {
    for (int64_t k = 0; k < count; k++) {
        double near[2 * LONGEST_WINDOW];
        int64_t found = 0;
        for (int64_t lag = 1; lag <= reach; lag++) {
            if (k + lag < count) near[found++] = distances[k * reach + lag - 1];
            if (k - lag >= 0) near[found++] = distances[(k - lag) * reach + lag - 1];
        }
        /* The quartile is the largest value that has no more than a quarter of the others below it. */
        double quartile = 0;
        for (int64_t a = 0; a < found; a++) {
            int64_t below = 0;
            for (int64_t b = 0; b < found; b++) below += near[b] < near[a];
            const double candidate = below <= (found - 1) / 4 ? near[a] : 0;
            quartile = candidate > quartile ? candidate : quartile;
        }
        quartiles[k] = quartile;
    }
}

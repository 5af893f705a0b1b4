#include "beat_curve.h"

#include "dispatch.h"

enum { TAPS = 2 * SINC_REACH, LANES = 4 };

DISPATCHED void read_beat_curve(const double *time_s, const double *numbers, int64_t count, const double *filled,
                                const double *taps, const double *at_s, int64_t size, double *values) {
    if (size < 1) return;
    int64_t last = 0; /* the last time that is not after the wanted one */
    for (int64_t after = count; after - last > 1;) {
        const int64_t middle = last + (after - last) / 2;
        if (time_s[middle] <= at_s[0]) {
            last = middle;
        } else {
            after = middle;
        }
    }
    /* Two passes, so that the sums need not wait for the search and the division. */
    for (int64_t i = 0; i < size; i++) {
        while (last + 1 < count && time_s[last + 1] <= at_s[i]) last++;
        values[i] = numbers[last];
        if (last + 1 < count && at_s[i] > time_s[last]) {
            const double share = (at_s[i] - time_s[last]) / (time_s[last + 1] - time_s[last]);
            values[i] += share * (numbers[last + 1] - numbers[last]);
        }
    }
    for (int64_t i = 0; i < size; i++) {
        const double position = values[i] > 0 ? values[i] * SINC_PHASES : 0;
        const int64_t step = (int64_t)position;
        const double *near = filled + step / SINC_PHASES, *row = taps + step % SINC_PHASES * TAPS;
        double left[LANES] = {0}, right[LANES] = {0};
        for (int tap = 0; tap < TAPS; tap += LANES) {
#pragma omp simd
            for (int lane = 0; lane < LANES; lane++) {
                left[lane] += near[tap + lane] * row[tap + lane];
                right[lane] += near[tap + lane] * row[TAPS + tap + lane];
            }
        }
        const double before = (left[0] + left[2]) + (left[1] + left[3]);
        const double after = (right[0] + right[2]) + (right[1] + right[3]);
        values[i] = before + (position - (double)step) * (after - before);
    }
}

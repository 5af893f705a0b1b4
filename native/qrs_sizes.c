#include "qrs_sizes.h"

#include <math.h>

static double mean_of(const double *values, int64_t count) {
    double sum = 0;
    for (int64_t i = 0; i < count; i++) sum += values[i];
    return sum / (double)count;
}

void qrs_sizes(const double *samples, int64_t count, const int64_t *peaks, int64_t beats, int64_t reach,
               const double *taper, double *sizes) {
    for (int64_t beat = 0; beat < beats; beat++, sizes += 4) {
        const int64_t peak = peaks[beat];
        sizes[0] = sizes[1] = sizes[2] = sizes[3] = NAN;
        if (peak < 3 * reach || peak + 5 * reach >= count) continue;
        const double baseline = mean_of(samples + peak - 3 * reach, 8 * reach + 1);
        if (isnan(baseline)) continue;
        const double *qrs = samples + peak - reach;
        double top = qrs[0], bottom = qrs[0], steps = 0, mean = 0;
        for (int64_t i = 0; i <= 2 * reach; i++) {
            top = qrs[i] > top ? qrs[i] : top;
            bottom = qrs[i] < bottom ? qrs[i] : bottom;
            steps += taper[i] * (qrs[i] - qrs[i - 1]) * (qrs[i] - qrs[i - 1]);
            mean += taper[i] * qrs[i];
        }
        sizes[0] = top - bottom;
        sizes[1] = sqrt(steps);
        sizes[2] = mean - (mean_of(qrs - reach, reach) + mean_of(qrs + 2 * reach + 1, reach)) / 2;
        sizes[3] = baseline;
    }
}

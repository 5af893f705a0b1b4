#include "smooth_baseline.h"

#include "dispatch.h"
#include "dot.h"

/* How many second differences are centred on this knot: none at the ends. */
static inline double bends_at(int64_t knot, int64_t knots) { return knot > 0 && knot < knots - 1; }

/* Add up a group's weights, and its weighted values. Fixed lanes make every instruction set add alike. */
static inline void sum_group(const float *signal, const float *means, const float *cover, int64_t start,
                             int64_t stop, float least, float *weight, float *sum) {
    float weights[DOT_LANES] = {0}, sums[DOT_LANES] = {0};
    int64_t at = start;
    for (; at + DOT_LANES <= stop; at += DOT_LANES) {
#pragma omp simd
        for (int lane = 0; lane < DOT_LANES; lane++) {
            const float trust = cover[at + lane] * cover[at + lane] + least;
            weights[lane] += trust;
            sums[lane] += trust * (signal[at + lane] - means[at + lane]);
        }
    }
    *weight = sum_lanes(weights), *sum = sum_lanes(sums);
    for (; at < stop; at++) {
        const float trust = cover[at] * cover[at] + least;
        *weight += trust, *sum += trust * (signal[at] - means[at]);
    }
}

DISPATCHED void subtract_baseline(const float *signal, const float *means, const float *cover, int64_t count,
                                  float least, int64_t step, double stiffness, double *scratch,
                                  float *restrict levelled) {
    const int64_t knots = (count + step - 1) / step;
    const double share = 1 / (double)step;
    double *levels = scratch, *near = scratch + knots, *far = scratch + 2 * knots;

    /* Factor the five-diagonal system as L D L', and solve forward on the way. Index 1 is the knot before. */
    double pivot1 = 0, pivot2 = 0, near1 = 0, far1 = 0, far2 = 0, solved1 = 0, solved2 = 0;
    for (int64_t knot = 0; knot < knots; knot++) {
        const int64_t stop = knot < knots - 1 ? (knot + 1) * step : count;
        float weight, sum;
        sum_group(signal, means, cover, knot * step, stop, least, &weight, &sum);
        const double here = bends_at(knot, knots), next = bends_at(knot + 1, knots);
        const double diagonal = weight * share + stiffness * (bends_at(knot - 1, knots) + 4 * here + next);
        const double pivot = diagonal - near1 * near1 * pivot1 - far2 * far2 * pivot2, inverse = 1 / pivot;
        const double solved = sum * share - near1 * solved1 - far2 * solved2;
        near[knot] = (-2 * stiffness * (here + next) - far1 * near1 * pivot1) * inverse;
        far[knot] = stiffness * next * inverse;
        levels[knot] = solved * inverse;
        pivot2 = pivot1, pivot1 = pivot, solved2 = solved1, solved1 = solved;
        far2 = far1, far1 = far[knot], near1 = near[knot];
    }
    for (int64_t knot = knots - 2; knot >= 0; knot--) {
        levels[knot] -= near[knot] * levels[knot + 1] + (knot + 2 < knots ? far[knot] * levels[knot + 2] : 0);
    }

    /* A knot lies in the middle of its group: half a sample before the line's first one when `step` is even. */
    const float past = step % 2 ? 0 : 0.5f;
    int64_t at = 0;
    for (; at < step / 2 && at < count; at++) levelled[at] = signal[at] - (float)levels[0];
    for (int64_t knot = 0; knot < knots - 1; knot++) {
        const float level = (float)levels[knot], slope = (float)((levels[knot + 1] - levels[knot]) * share);
        const int32_t length = (int32_t)(count - at < step ? count - at : step);
        for (int32_t n = 0; n < length; n++) levelled[at + n] = signal[at + n] - (level + slope * ((float)n + past));
        at += length;
    }
    for (; at < count; at++) levelled[at] = signal[at] - (float)levels[knots - 1];
}

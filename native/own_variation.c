#include "own_variation.h"

#include <math.h>

#include "dispatch.h"

static inline int64_t lesser(int64_t a, int64_t b) { return a < b ? a : b; }

/* Write the RMS in each bin, and return the noise power. The cycle holds the bins from `first` up to `stop`. */
static inline float bin_sizes(const float *at_peak, int64_t first, int64_t stop, int64_t step, int64_t lead,
                               int64_t qrs, float least, float *sizes) {
    float noise = 0, bins = 0;
    for (int64_t bin = first; bin < stop; bin++) {
        const float *values = at_peak + (bin - lead) * step;
        float sum = 0;
        for (int64_t at = 0; at < step; at++) sum += values[at] * values[at];
        const float power = sum / (float)step + least;
        sizes[bin] = sqrtf(power);
        if (bin < lead - qrs || bin >= lead + qrs) noise += power, bins++;
    }
    noise = bins > 0 ? noise / bins : least;
    for (int64_t bin = 0; bin < first; bin++) sizes[bin] = sqrtf(noise);
    for (int64_t bin = stop; bin < PHASES; bin++) sizes[bin] = sqrtf(noise);
    return noise;
}

DISPATCHED void spare_own_variation(float *residual, const int64_t *peaks, const int64_t *before,
                                    const int64_t *after, int64_t count, const int64_t *firsts,
                                    const float *weights, int64_t width, int64_t step, int64_t lead, int64_t qrs,
                                    float margin, float least, float *scratch) {
    float *noises = scratch, *sizes = scratch + count;
    for (int64_t k = 0; k < count; k++) {
        const int64_t first = lead - lesser(lead, before[k] / step), stop = lesser(PHASES, lead + after[k] / step);
        noises[k] = bin_sizes(residual + peaks[k], first, stop, step, lead, qrs, least, sizes + k * PHASES);
    }

    for (int64_t k = 0; k < count; k++, weights += width) {
        float profile[PHASES] = {0}, left[PHASES], inverses = 0;
        for (int64_t member = 0; member < width; member++) {
            const float *row = sizes + (firsts[k] + member) * PHASES;
            for (int bin = 0; bin < PHASES; bin++) profile[bin] += weights[member] * row[bin];
        }
        for (int bin = 0; bin < PHASES; bin++) profile[bin] *= profile[bin];
        for (int bin = 0; bin < PHASES; bin++) inverses += 1 / profile[bin];
        for (int bin = 0; bin < PHASES; bin++) {
            const float over = profile[bin] - margin * PHASES / inverses;
            left[bin] = noises[k] / (noises[k] + (over + fabsf(over)) / 2);
        }

        const int64_t first = lead - lesser(lead, before[k] / step), stop = lesser(PHASES, lead + after[k] / step);
        for (int64_t bin = first; bin < stop - 1; bin++) {
            float *values = residual + peaks[k] + (bin - lead) * step + step / 2;
            const float slope = (left[bin + 1] - left[bin]) / (float)step;
            for (int32_t at = 0; at < (int32_t)step; at++) values[at] *= left[bin] + slope * (float)at;
        }
    }
}

#include "resample.h"

#include "beat_tools.h"

enum {
    LANES = 4,
    TILE = 64,        /* values that are filtered together */
    EXTENT_LANES = 16 /* samples that are compared side by side */
};

DISPATCHED sample_extent find_extent(const double *samples, int64_t count) {
    sample_extent extent = {INFINITY, -INFINITY, 0};
    for (int64_t start = 0; start < count; start += TILE * EXTENT_LANES) {
        const int64_t stop = clip(start + TILE * EXTENT_LANES, 0, count);
        /* First as if all were finite. The sum tells if they were not. */
        double lowest[EXTENT_LANES], highest[EXTENT_LANES], sums[EXTENT_LANES], sum = 0;
        for (int i = 0; i < EXTENT_LANES; i++) lowest[i] = INFINITY, highest[i] = -INFINITY, sums[i] = 0;
        int64_t at = start;
        for (; at + EXTENT_LANES <= stop; at += EXTENT_LANES) {
            UNROLLED for (int first = 0; first < EXTENT_LANES; first += LANES) {
#pragma omp simd
                for (int i = first; i < first + LANES; i++) {
                    lowest[i] = lesser(lowest[i], samples[at + i]);
                    highest[i] = greater(highest[i], samples[at + i]);
                    sums[i] += samples[at + i];
                }
            }
        }
        for (int i = 0; i < EXTENT_LANES; i++) sum += sums[i];
        if (!isfinite(sum)) at = start;
        for (int i = 0; i < EXTENT_LANES && at > start; i++) {
            extent.lowest = lesser(extent.lowest, lowest[i]), extent.highest = greater(extent.highest, highest[i]);
        }
        for (; at < stop; at++) {
            if (!isfinite(samples[at])) {
                extent.missing++;
                continue;
            }
            extent.lowest = lesser(extent.lowest, samples[at]), extent.highest = greater(extent.highest, samples[at]);
        }
    }
    return extent;
}

void bridge_samples(const double *samples, int64_t count, double *bridged) {
    int64_t known = -1;
    for (int64_t at = 0; at < count; at++) {
        if (!isfinite(samples[at])) continue;
        for (int64_t gap = known + 1; gap < at; gap++) {
            const double from = samples[known < 0 ? at : known], share = (double)(gap - known) / (double)(at - known);
            bridged[gap] = (1 - share) * from + share * samples[at];
        }
        bridged[at] = samples[at];
        known = at;
    }
    for (int64_t gap = known + 1; gap < count; gap++) bridged[gap] = known < 0 ? 0 : samples[known];
}

/* Filter one tile, whose windows lie within the samples. Each value is left as LANES partial sums. */
INLINED void filter_tile(const double *samples, const int32_t *firsts, const double *taps, const int32_t *rows,
                         int64_t length, double (*partial)[LANES]) {
    for (int k = 0; k < TILE; k++) {
        const double *row = taps + rows[k], *window = samples + firsts[k];
        double sums[LANES] = {0};
        UNROLLED for (int64_t tap = 0; tap < length - LANES; tap += LANES) {
#pragma omp simd
            for (int lane = 0; lane < LANES; lane++) sums[lane] += row[tap + lane] * window[tap + lane];
        }
#pragma omp simd
        for (int lane = 0; lane < LANES; lane++) {
            partial[k][lane] = sums[lane] + row[length - LANES + lane] * window[length - LANES + lane];
        }
    }
}

DISPATCHED void resample_slope(const double *samples, int64_t size, double step, const double *taps, int64_t phases,
                               int64_t length, float *slope, int64_t count) {
    double values[TILE + 1] = {0}; /* the first is the last of the tile before */
    for (int64_t start = 0; start <= count; start += TILE) {
        const int64_t whole = (int64_t)((double)start * step), origin = whole - (length / 2 - 1);
        int32_t firsts[TILE], rows[TILE];
        for (int k = 0; k < TILE; k++) {
            const double place = ((double)start + k) * step - (double)whole;
            firsts[k] = (int32_t)place;
            rows[k] = (int32_t)length * (int32_t)((place - firsts[k]) * (double)phases);
        }
        double partial[TILE][LANES];
        if (origin < 0 || origin + firsts[TILE - 1] + length > size) {
            memset(partial, 0, sizeof partial);
            for (int k = 0; k < TILE; k++) {
                for (int64_t tap = 0; tap < length; tap++) {
                    partial[k][tap % LANES] +=
                        taps[rows[k] + tap] * samples[clip(origin + firsts[k] + tap, 0, size - 1)];
                }
            }
        } else if (length == 12) { /* the lengths for 250 and 360 Hz are spelt out, to be straight code */
            filter_tile(samples + origin, firsts, taps, rows, 12, partial);
        } else if (length == 16) {
            filter_tile(samples + origin, firsts, taps, rows, 16, partial);
        } else {
            filter_tile(samples + origin, firsts, taps, rows, length, partial);
        }

        values[0] = values[TILE];
        for (int k = 0; k < TILE; k++) {
            values[k + 1] = (partial[k][0] + partial[k][2]) + (partial[k][1] + partial[k][3]);
        }
        const int64_t width = clip(count + 1 - start, 0, TILE);
        for (int64_t k = start == 0; k < width; k++) slope[start + k - 1] = (float)(values[k + 1] - values[k]);
    }
}

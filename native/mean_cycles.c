#include "mean_cycles.h"

#include <string.h>

#include "dispatch.h"

enum { LANES = MEAN_TILE / 4 };

static inline int64_t least(int64_t a, int64_t b) { return a < b ? a : b; }
static inline int64_t most(int64_t a, int64_t b) { return a > b ? a : b; }

/* Sum the rows from column `start` to `stop`, a tile at a time, so that the sums stay in registers.
 * NULL ends `rows`: given a count, GCC merges pairs of rows into a loop that it cannot vectorise. */
DISPATCHED static void sum_rows(const float *const *rows, const float *weights, int64_t start, int64_t stop,
                                float *sums) {
    for (int64_t tile = start / MEAN_TILE * MEAN_TILE; tile < stop; tile += MEAN_TILE) {
        float sum[MEAN_TILE / LANES][LANES] = {{0}};
        for (int64_t row = 0; rows[row]; row++) {
            const float *values = rows[row] + tile, weight = weights[row];
#pragma omp simd
            for (int lane = 0; lane < LANES; lane++) {
                sum[0][lane] += weight * values[lane];
                sum[1][lane] += weight * values[lane + LANES];
                sum[2][lane] += weight * values[lane + 2 * LANES];
                sum[3][lane] += weight * values[lane + 3 * LANES];
            }
        }
        memcpy(sums + tile, sum, sizeof sum);
    }
}

DISPATCHED void mean_cycles(const float *signal, const int64_t *peaks, const int64_t *before, const int64_t *after,
                            int64_t count, const int64_t *firsts, const float *weights, int64_t width,
                            const float *levels, int64_t fade, int64_t middle, int64_t columns, float *scratch,
                            float *means, float *cover) {
    /* The window's cycles wait in a ring of rows, with their peaks in one column and zeros around them. */
    float *restrict sums = scratch, *restrict totals = sums + columns, *ring = totals + columns;
    int64_t held[MOST_CYCLES];
    for (int64_t slot = 0; slot < width; slot++) held[slot] = -1;

    for (int64_t k = 0; k < count; k++, weights += width) {
        const int64_t start = middle - before[k], stop = middle + after[k];
        int64_t used = 0, shared_start = start, shared_stop = stop;
        const float *rows[MOST_CYCLES + 1];
        float shares[MOST_CYCLES], whole = 0, level = 0;
        memset(totals + start, 0, (size_t)(stop - start) * sizeof(float));
        for (int64_t member = 0, slot = firsts[k] % width; member < width; member++, slot++) {
            const int64_t other = firsts[k] + member;
            const float weight = weights[member];
            if (slot == width) slot = 0;
            if (weight == 0) continue;
            float *row = ring + slot * columns;
            if (held[slot] != other) {
                memset(row, 0, (size_t)columns * sizeof(float));
                memcpy(row + middle - before[other], signal + peaks[other] - before[other],
                       (size_t)(before[other] + after[other]) * sizeof(float));
                held[slot] = other;
            }
            rows[used] = row, shares[used++] = weight;
            const int64_t first = most(start, middle - before[other]), last = least(stop, middle + after[other]) - 1;
            totals[first] += weight, totals[last] += weight;
            shared_start = most(shared_start, first), shared_stop = least(shared_stop, last);
            whole += weight, level += weight * levels[other];
        }
        rows[used] = NULL;
        sum_rows(rows, shares, start, stop, sums);
        /* Every cycle holds its peak, so weights only join on the way in from each end: nothing cancels. */
        for (int64_t at = start + 1; at < shared_start; at++) totals[at] += totals[at - 1];
        for (int64_t at = stop - 2; at > shared_stop; at--) totals[at] += totals[at + 1];
        for (int64_t at = shared_start; at <= shared_stop; at++) totals[at] = whole;

        float *restrict mean = means + peaks[k] - before[k], *restrict covered = cover + peaks[k] - before[k];
        const int32_t length = (int32_t)(stop - start), full = (int32_t)fade + 1;
        const float offset = level / whole, step = 1.0f / (float)full;
#pragma omp simd
        for (int32_t at = 0; at < length; at++) {
            const int32_t rising = at + 1, falling = length - at, inside = rising < falling ? rising : falling;
            const float share = (float)(inside < full ? inside : full) * step;
            mean[at] += share * (sums[start + at] / totals[start + at] - offset);
            covered[at] += share;
        }
    }
}

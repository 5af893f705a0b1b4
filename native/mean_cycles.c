#include "mean_cycles.h"

#include <string.h>

#include "dispatch.h"

enum { LANES = MEAN_TILE / 4 };

static inline int64_t least(int64_t a, int64_t b) { return a < b ? a : b; }
static inline int64_t most(int64_t a, int64_t b) { return a > b ? a : b; }

/* One cycle's mean in the making. Its peak, and those of its members, are in one column. */
typedef struct {
    int64_t start, stop;               /* its own columns */
    int64_t shared_first, shared_last; /* those that every member reaches */
    const float *rows[MOST_CYCLES + 1]; /* ended by NULL: given a count, GCC merges pairs and cannot vectorise */
    float weights[MOST_CYCLES], whole, level;
    float *sums, *totals;
} Mean;

/* The sums stay in four vector registers. */
static inline void sum_tile(const Mean *mean, int64_t tile) {
    float sum[4][LANES] = {{0}};
    for (int64_t row = 0; mean->rows[row]; row++) {
        const float *values = mean->rows[row] + tile, weight = mean->weights[row];
#pragma omp simd
        for (int lane = 0; lane < LANES; lane++) {
            sum[0][lane] += weight * values[lane];
            sum[1][lane] += weight * values[lane + LANES];
            sum[2][lane] += weight * values[lane + 2 * LANES];
            sum[3][lane] += weight * values[lane + 3 * LANES];
        }
    }
    memcpy(mean->sums + tile, sum, sizeof sum);
}

/* Means of neighbouring cycles share most rows, so they take each tile in turn while it is in the nearest cache. */
DISPATCHED static void sum_batch(const Mean *batch, int64_t size, int64_t columns) {
    for (int64_t tile = 0; tile < columns; tile += MEAN_TILE)
        for (const Mean *mean = batch; mean < batch + size; mean++)
            if (tile < mean->stop && tile + MEAN_TILE > mean->start) sum_tile(mean, tile);
}

DISPATCHED static void lay_mean(const Mean *mean, int32_t fade, float *restrict means, float *restrict cover) {
    /* Every cycle holds its peak, so weights only join on the way in from each end: nothing cancels. */
    float *totals = mean->totals;
    const float whole = mean->whole, level = mean->level / whole, step = 1.0f / (float)(fade + 1);
    for (int64_t at = mean->start + 1; at < mean->shared_first; at++) totals[at] += totals[at - 1];
    for (int64_t at = mean->stop - 2; at > mean->shared_last; at--) totals[at] += totals[at + 1];
    for (int64_t at = mean->shared_first; at < mean->shared_last + 1; at++) totals[at] = whole;

    const float *sums = mean->sums + mean->start, *reaching = totals + mean->start;
    const int32_t length = (int32_t)(mean->stop - mean->start), full = fade + 1;
#pragma omp simd
    for (int32_t at = 0; at < length; at++) {
        const int32_t rising = at + 1, falling = length - at, inside = rising < falling ? rising : falling;
        const float share = (float)(inside < full ? inside : full) * step;
        means[at] += share * (sums[at] / reaching[at] - level);
        cover[at] += share;
    }
}

void mean_cycles(const float *signal, const int64_t *peaks, const int64_t *before, const int64_t *after,
                 int64_t count, const int64_t *firsts, const float *weights, int64_t width, const float *levels,
                 int64_t fade, int64_t middle, int64_t columns, float *scratch, float *means, float *cover) {
    /* Cycles wait in a ring of rows, with zeros around them. */
    float *ring = scratch + 2 * MEAN_BATCH * columns;
    int64_t held[MEAN_RING];
    for (int slot = 0; slot < MEAN_RING; slot++) held[slot] = -1;

    for (int64_t next = 0, size; next < count; next += size) {
        Mean batch[MEAN_BATCH];
        int64_t lowest = firsts[next], highest = lowest;
        for (size = 0; size < MEAN_BATCH && next + size < count; size++) {
            const int64_t k = next + size, start = middle - before[k], stop = middle + after[k];
            lowest = least(lowest, firsts[k]), highest = most(highest, firsts[k]);
            if (highest - lowest + width > MEAN_RING) break;

            Mean *mean = batch + size;
            float *totals = scratch + 2 * size * columns, whole = 0, level = 0;
            int64_t used = 0, shared_first = start, shared_last = stop;
            memset(totals + start, 0, (size_t)(stop - start) * sizeof(float));
            for (int64_t member = 0; member < width; member++) {
                const int64_t other = firsts[k] + member, slot = other & (MEAN_RING - 1);
                const float weight = weights[k * width + member];
                if (weight == 0) continue;
                float *row = ring + slot * columns;
                if (held[slot] != other) {
                    memset(row, 0, (size_t)columns * sizeof(float));
                    memcpy(row + middle - before[other], signal + peaks[other] - before[other],
                           (size_t)(before[other] + after[other]) * sizeof(float));
                    held[slot] = other;
                }
                mean->rows[used] = row, mean->weights[used++] = weight;
                const int64_t first = most(start, middle - before[other]);
                const int64_t last = least(stop, middle + after[other]) - 1;
                totals[first] += weight, totals[last] += weight;
                shared_first = most(shared_first, first), shared_last = least(shared_last, last);
                whole += weight, level += weight * levels[other];
            }
            mean->rows[used] = NULL, mean->whole = whole, mean->level = level;
            mean->start = start, mean->stop = stop, mean->shared_first = shared_first, mean->shared_last = shared_last;
            mean->totals = totals, mean->sums = totals + columns;
        }
        sum_batch(batch, size, columns);
        for (int64_t k = next; k < next + size; k++)
            lay_mean(batch + (k - next), (int32_t)fade, means + peaks[k] - before[k], cover + peaks[k] - before[k]);
    }
}

#include "loud_part.h"

#include <string.h>

#include "dispatch.h"
#include "dot.h"

static inline float halfway(const float *at) { return (9 * (at[0] + at[1]) - (at[-1] + at[2])) / 16; }

DISPATCHED static void halve(const float *restrict fine, int64_t half, float *restrict coarse) {
    for (int64_t n = 0; n < half; n++) {
        const float *at = fine + 2 * n;
        coarse[n] = (16 * at[0] + 9 * (at[-1] + at[1]) - (at[-3] + at[3])) / 32;
    }
}

DISPATCHED static void add_doubled(const float *restrict coarse, int64_t half, float sign, float *restrict fine) {
    for (int64_t n = 0; n < half; n++) {
        fine[2 * n] += sign * coarse[n];
        fine[2 * n + 1] += sign * halfway(coarse + n);
    }
}

static inline float energy(const float *values, int64_t count) {
    if (count >= DOT_LANES) return dot(values, values, count);
    float sum = 0;
    for (int64_t at = 0; at < count; at++) sum += values[at] * values[at];
    return sum;
}

DISPATCHED static void damp(float *restrict band, int64_t count, int64_t block, float quiet, float *restrict gains) {
    const int64_t blocks = count / block;
    float last = energy(band, block), here = last;
    for (int64_t n = 0; n < blocks; n++) {
        const float *later = band + (n + 1) * block;
        const float next = n + 1 < blocks ? energy(later, block) : here;
        const float power = (last + 2 * here + next) / (float)(4 * block);
        gains[n] = power / (power + quiet);
        last = here, here = next;
    }
    for (int64_t at = 0; at < block / 2; at++) band[at] *= gains[0], band[count - 1 - at] *= gains[blocks - 1];
    for (int64_t n = 0; n < blocks - 1; n++) {
        float *values = band + n * block + block / 2;
        const float slope = (gains[n + 1] - gains[n]) / (float)block;
        for (int32_t at = 0; at < (int32_t)block; at++) values[at] *= gains[n] + slope * ((float)at + 0.5f);
    }
}

void loud_part(float *values, int64_t count, int64_t octaves, const int64_t *blocks, const float *quiet,
               float *scratch) {
    const int64_t half = count / 2;
    float *coarse = scratch + OCTAVE_GUARD, *spare = coarse + half + OCTAVE_GUARD;
    memset(scratch, 0, OCTAVE_GUARD * sizeof(float));
    memset(coarse + half, 0, OCTAVE_GUARD * sizeof(float));
    halve(values, half, coarse);
    add_doubled(coarse, half, -1, values);
    damp(values, count, *blocks, *quiet, spare);
    if (octaves > 1) loud_part(coarse, half, octaves - 1, blocks + 1, quiet + 1, spare);
    add_doubled(coarse, half, 1, values);
}

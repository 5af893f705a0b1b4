/* A dot product that adds in the same order on every instruction set. */
#ifndef CARDIOREC_DOT_H
#define CARDIOREC_DOT_H

#include <stdint.h>

enum { DOT_LANES = 8 };

static inline float sum_lanes(const float *sums) {
    return ((sums[0] + sums[4]) + (sums[2] + sums[6])) + ((sums[1] + sums[5]) + (sums[3] + sums[7]));
}

/* `length` is a multiple of DOT_LANES. */
static inline float dot(const float *left, const float *right, int64_t length) {
    float sums[DOT_LANES] = {0};
    for (int64_t at = 0; at < length; at += DOT_LANES) {
#pragma omp simd
        for (int lane = 0; lane < DOT_LANES; lane++) sums[lane] += left[at + lane] * right[at + lane];
    }
    return sum_lanes(sums);
}

#endif

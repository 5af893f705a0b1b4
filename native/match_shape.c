#include "match_shape.h"

#include "beat_tools.h"

DISPATCHED void match_shape(const float *source, const int64_t *starts, int64_t count, const float *shapes,
                            int64_t length, int64_t shape_stride, int64_t reach, int64_t *shifts, double *correlations,
                            double *gains) {
    for (int64_t i = 0; i < count; i++) {
        const shape_fit fit = fit_shape(source + starts[i], shapes + i * shape_stride, length, reach);
        shifts[i] = fit.shift, correlations[i] = fit.likeness, gains[i] = fit.gain;
    }
}

/* Tuned on MIT-BIH. */
enum {
    SEED_BEATS = 48,     /* compared pair by pair to find a first template */
    AVERAGED_BEATS = 128 /* more would not make a template cleaner */
};

/* Picks evenly, and is odd so that bigeminy shows both of its shapes. */
INLINED int64_t stride_for(int64_t count, int64_t most) { return (count / most + 1) | 1; }

/* Write the sum of the sampled windows that are like the one that most others are like, each of unit length. */
INLINED void seed_shape(const float *source, const int64_t *starts, int64_t count, int64_t length, double alike,
                        float *seed) {
    const float *rows[SEED_BEATS];
    float scales[SEED_BEATS];
    uint8_t neighbours[SEED_BEATS][SEED_BEATS];
    int row_count = 0, best = 0, most = -1;
    for (int64_t at = 0; at < count; at += stride_for(count, SEED_BEATS), row_count++) {
        const float *row = rows[row_count] = source + starts[at];
        const float size = sqrtf(dot(row, row, length));
        scales[row_count] = size > 0 ? 1 / size : 0;
        for (int other = 0; other <= row_count; other++) {
            neighbours[row_count][other] = neighbours[other][row_count] =
                dot(row, rows[other], length) * scales[row_count] * scales[other] > alike;
        }
    }
    for (int row = 0; row < row_count; row++) {
        int found = 0;
        for (int other = 0; other < row_count; other++) found += neighbours[row][other];
        if (found > most) best = row, most = found;
    }
    for (int64_t i = 0; i < length; i++) seed[i] = 0;
    for (int row = 0; row < row_count; row++) {
        if (!neighbours[best][row]) continue;
        for (int64_t i = 0; i < length; i++) seed[i] += rows[row][i] * scales[row];
    }
}

DISPATCHED int64_t common_shapes(const float *source, int64_t *starts, int64_t count, int64_t length, double alike,
                                 double least_count, int64_t *members, float *shapes, int64_t most) {
    int64_t found = 0;
    least_count = greater(least_count, 1);
    for (float *shape = shapes; found < most && (double)count >= least_count; found++, shape += length) {
        seed_shape(source, starts, count, length, alike, shape);
        int64_t member_count = 0, left = 0, averaged = 0;
        for (int64_t at = 0; at < count; at++) {
            const shape_fit fit = fit_shape(source + starts[at], shape, length, ALIGNMENT_STEPS);
            if (fit.likeness > alike) members[member_count++] = starts[at] + fit.shift;
            else starts[left++] = starts[at];
        }
        if ((double)member_count < least_count) break;
        count = left;
        for (int64_t i = 0; i < length; i++) shape[i] = 0;
        for (int64_t at = 0; at < member_count; at += stride_for(member_count, AVERAGED_BEATS), averaged++) {
            for (int64_t i = 0; i < length; i++) shape[i] += source[members[at] + i];
        }
        for (int64_t i = 0; i < length; i++) shape[i] /= (float)averaged;
    }
    return found;
}

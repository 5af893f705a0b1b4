#include "ridge_posterior.h"

#include "dispatch.h"

static inline void scale_to_sum_one(float *values, int64_t count) {
    float sum = 0;
    for (int64_t i = 0; i < count; i++) sum += values[i];
    for (int64_t i = 0; i < count; i++) values[i] /= sum;
}

static inline void spread(const float *restrict before, const float *restrict moves, int64_t states,
                          float *restrict after) {
    for (int64_t to = 0; to < states; to++) after[to] = 0;
    for (int64_t from = 0; from < states; from++) {
        for (int64_t to = 0; to < states; to++) after[to] += before[from] * moves[from * states + to];
    }
}

DISPATCHED void ridge_posterior(const float *likelihood, int64_t steps, int64_t states, const float *moves,
                                const float *moves_back, float *work, float *posterior) {
    float *later = work, *weighted = work + states;
    for (int64_t step = 0; step < steps; step++) {
        float *row = posterior + step * states;
        if (step) spread(row - states, moves, states, row);
        for (int64_t i = 0; i < states; i++) row[i] = (step ? row[i] : 1) * likelihood[step * states + i];
        scale_to_sum_one(row, states);
    }
    for (int64_t i = 0; i < states; i++) later[i] = 1;
    for (int64_t step = steps - 1; step >= 0; step--) {
        float *row = posterior + step * states;
        for (int64_t i = 0; i < states; i++) {
            row[i] *= later[i];
            weighted[i] = later[i] * likelihood[step * states + i];
        }
        scale_to_sum_one(row, states);
        scale_to_sum_one(weighted, states);
        spread(weighted, moves_back, states, later);
    }
}

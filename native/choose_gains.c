#include "choose_gains.h"

#include <math.h>
#include <string.h>

#include "dispatch.h"
#include "dot.h"

/* Shares of the trace of the errors' normal matrix. */
static const double LEAST_RIDGE = 1e-6;    /* covers the rounding of its single-precision sums */
static const double HIGHEST_DESIGN = 10.0; /* a multiplier at which next to nothing passes */

/* One row's problem. The errors are `closed` - effects' H, so `closed` holds those of H = 0. */
typedef struct {
    int64_t size, points; /* free gains; points, padded with zeros to whole lanes */
    float *effects, *wander, *closed, *errors;
    double *normal, *penalty, *factor; /* upper triangles */
    double pull[MOST_BINS], trace;
} Layer;

DISPATCHED static void products(const float *rows, int64_t size, int64_t points, double *matrix) {
    for (int64_t a = 0; a < size; a++)
        for (int64_t b = a; b < size; b++) matrix[a * size + b] = dot(rows + a * points, rows + b * points, points);
}

DISPATCHED static void lay_out(Layer *layer, const float *model, int64_t count, const int64_t *pq,
                               const float *tolerances, int64_t start, int64_t stop) {
    const int64_t size = layer->size, points = layer->points;
    memset(layer->closed, 0, (size_t)points * sizeof(float));
    for (int64_t bin = 0; bin < size + REMOVED_BINS; bin++, model += count) {
        float *restrict moved = bin < REMOVED_BINS ? layer->errors : layer->effects + (bin - REMOVED_BINS) * points;
        for (int64_t n = start; n < stop; n++) moved[n - start] = (model[n] - model[pq[n]]) / tolerances[n];
        for (int64_t n = stop - start; n < points; n++) moved[n] = 0;
        for (int64_t n = 0; n < points; n++) layer->closed[n] += moved[n];
    }
    products(layer->effects, size, points, layer->normal);
    layer->trace = 1e-9; /* a flat model still has a solution */
    for (int64_t a = 0; a < size; a++) {
        layer->pull[a] = dot(layer->effects + a * points, layer->closed, points);
        layer->trace += layer->normal[a * size + a];
    }
}

/* Solve (normal + multiplier * penalty) H = pull by Gaussian elimination, which needs no pivoting here. */
DISPATCHED static void solve(const Layer *layer, double multiplier, double *restrict gains) {
    const int64_t size = layer->size;
    double *factor = layer->factor, trace = 0;
    for (int64_t a = 0; a < size; a++) {
        for (int64_t at = a * size + a; at < (a + 1) * size; at++)
            factor[at] = layer->normal[at] + multiplier * layer->penalty[at];
        trace += factor[a * size + a];
        gains[a] = layer->pull[a];
    }
    for (int64_t a = 0; a < size; a++) {
        double *restrict pivot = factor + a * size;
        pivot[a] = 1 / (pivot[a] + LEAST_RIDGE * (trace + layer->trace) / 2);
        for (int64_t b = a + 1; b < size; b++) {
            double *restrict row = factor + b * size;
            const double share = pivot[b] * pivot[a];
            for (int64_t c = b; c < size; c++) row[c] -= share * pivot[c];
            gains[b] -= share * gains[a];
        }
    }
    for (int64_t a = size - 1; a >= 0; a--) {
        gains[a] *= factor[a * size + a];
        for (int64_t b = 0; b < a; b++) gains[b] -= factor[b * size + a] * gains[a];
    }
}

DISPATCHED static int keeps_layer(const Layer *layer, const double *gains) {
    float *restrict errors = layer->errors;
    memcpy(errors, layer->closed, (size_t)layer->points * sizeof(float));
    for (int64_t a = 0; a < layer->size; a++) {
        const float *effects = layer->effects + a * layer->points, gain = (float)gains[a];
        for (int64_t n = 0; n < layer->points; n++) errors[n] -= gain * effects[n];
    }
    int inside = 1;
    for (int64_t n = 0; n < layer->points; n++) inside &= fabsf(errors[n]) <= 1;
    return inside;
}

/* Return the highest rung that keeps the layer and write its gains, or return -1 and write nothing.
 * Strides from the last row's rung double until the wall lies between two rungs; bisection does the rest. */
static int climb(const Layer *layer, double highest, int rung, double *gains) {
    int inside = -1, outside = RUNGS;
    if (rung < 0) rung = 0;
    for (int stride = RUNGS_PER_OCTAVE / 2; outside - inside > 1; stride *= 2) {
        double trial[MOST_BINS];
        solve(layer, highest * exp2((double)(rung + 1 - RUNGS) / RUNGS_PER_OCTAVE), trial);
        if (keeps_layer(layer, trial)) {
            memcpy(gains, trial, (size_t)layer->size * sizeof(double));
            inside = rung, rung += stride;
        } else {
            outside = rung, rung -= stride;
        }
        if (rung <= inside || rung >= outside) rung = (inside + outside) / 2;
    }
    return inside;
}

void choose_gains(const float *model, const float *wander, int64_t count, int64_t bins, const int64_t *pq,
                  const float *tolerances, int64_t hop, double wander_weight, float *scratch, double *matrices,
                  float *gains) {
    const int64_t size = bins - REMOVED_BINS, points = (2 * hop + DOT_LANES - 1) / DOT_LANES * DOT_LANES;
    Layer layer = {.size = size, .points = points, .closed = scratch, .errors = scratch + points};
    layer.effects = layer.errors + points, layer.wander = layer.effects + size * points;
    layer.normal = matrices, layer.penalty = matrices + size * size, layer.factor = matrices + 2 * size * size;

    int designed = RUNGS / 2, adapted = RUNGS - 1;
    for (int64_t row = 0; row < (count - 1) / hop + 2; row++, gains += bins) {
        const int64_t start = row ? (row - 1) * hop : 0, stop = (row + 1) * hop < count ? (row + 1) * hop : count;
        double chosen[MOST_BINS];
        lay_out(&layer, model, count, pq, tolerances, start, stop);
        for (int64_t a = 0; a < size; a++)
            for (int64_t b = a; b < size; b++) layer.penalty[a * size + b] = a == b;
        designed = climb(&layer, HIGHEST_DESIGN * layer.trace, designed, chosen);

        if (designed < 0) {
            solve(&layer, 0, chosen);
        } else if (wander_weight > 0) {
            memset(layer.wander, 0, (size_t)(size * points) * sizeof(float));
            for (int64_t a = 0; a < size; a++)
                memcpy(layer.wander + a * points, wander + (a + REMOVED_BINS) * count + start,
                       (size_t)(stop - start) * sizeof(float));
            products(layer.wander, size, points, layer.penalty);
            adapted = climb(&layer, wander_weight, adapted, chosen);
        }
        for (int64_t bin = 0; bin < bins; bin++) gains[bin] = bin < REMOVED_BINS ? 0 : (float)chosen[bin - REMOVED_BINS];
    }
}

#include "matched_filter.h"

#include "beat_tools.h"

/* Tuned on MIT-BIH. */
static const double BEAT_DEVIATION = 0.15;      /* of the filter's output about 1 at a beat, without noise */
static const double OTHER_DEVIATION = 0.22;     /* of its output about 0 elsewhere, without noise */
static const double NOISE_MAXIMUM_FACTOR = 1.2; /* local maxima of noise are this much larger than its deviation */
static const double DEGREES_OF_FREEDOM = 6;     /* Student's t: motion makes far more outliers than Gaussian noise */
static const double HIGHEST_GAIN = 3.0;         /* times the template: anything larger is an artifact */
static const double LEAST_OUTPUT = 0.35;        /* a smaller output is no candidate */
static const double SHAPE_PRIOR = 0.5;          /* log odds for a shape that every nearby beat has */
static const double SHARE_WEIGHT = 0.4;         /* log odds lost for each e-fold by which the shape is rarer */
static const double LEAST_SHARE = 0.02;         /* added to its share: a shape not seen lately stays possible */
static const double WHITE_SHARE = 0.003;        /* white noise added, so that no empty band is amplified */
static const double NOISE_SHARE = 0.6;          /* the quantile of the output's size that measures noise */
static const double NORMAL_QUANTILE = 0.84;     /* that quantile for unit normal noise */
static const int NOISE_REACH = 2;               /* cells on either side over which noise is smoothed */
static const int GAIN_REACH = 10;               /* beats on either side that give the shape's present size */
static const int SHARE_REACH = 30;              /* beats on either side that give its present share */

enum {
    TILE = 64,  /* outputs whose sums stay in registers */
    LAGS = 8,   /* the same, for lagged products */
    SYSTEMS = 4 /* segments whose taps are solved for side by side */
};

INLINED int64_t segment_count(const ecg_block *block) { return block->cell_count * CELL_STEPS / SEGMENT_STEPS; }

DISPATCHED void correlate_noise(const ecg_block *block, double *correlations) {
    const int64_t count = segment_count(block);
    float run[SEGMENT_STEPS + SHAPE_STEPS] = {0}; /* taken alone, so that its row is positive semi-definite */
    for (int64_t segment = 0; segment < count; segment++) {
        memcpy(run, block->slope + segment * SEGMENT_STEPS, SEGMENT_STEPS * sizeof(float));
        for (int first = 0; first < SHAPE_STEPS; first += LAGS) {
            float sums[LAGS][DOT_LANES] = {{0}};
            for (int64_t at = 0; at < SEGMENT_STEPS; at += DOT_LANES) {
                UNROLLED for (int lag = 0; lag < LAGS; lag++) {
#pragma omp simd
                    for (int i = 0; i < DOT_LANES; i++) sums[lag][i] += run[at + i] * run[at + first + lag + i];
                }
            }
            for (int lag = 0; lag < LAGS; lag++) {
                double sum = 0;
                for (int i = 0; i < DOT_LANES; i++) sum += sums[lag][i];
                correlations[segment * SHAPE_STEPS + first + lag] = sum;
            }
        }
    }
    double before[SHAPE_STEPS] = {0};
    for (int64_t segment = 0; segment < count; segment++) {
        double *row = correlations + segment * SHAPE_STEPS;
        for (int lag = 0; lag < SHAPE_STEPS; lag++) {
            const double own = row[lag];
            if (segment > 0 && segment < count - 1) row[lag] += (before[lag] + row[SHAPE_STEPS + lag]) / 2;
            before[lag] = own;
        }
        row[0] += WHITE_SHARE * row[0] + square(ROUNDING_LEVEL);
    }
}

#define EACH_SYSTEM for (int s = 0; s < SYSTEMS; s++)

/* Levinson's recursion: solve Toeplitz(correlation) * taps = shape. */
DISPATCHED static void solve_toeplitz(double (*restrict correlation)[SYSTEMS], const float *shape,
                                      double (*restrict taps)[SYSTEMS]) {
    double predictor[SHAPE_STEPS][SYSTEMS] = {{0}}, mirrored[SHAPE_STEPS][SYSTEMS], error[SYSTEMS];
    EACH_SYSTEM predictor[0][s] = 1, error[s] = correlation[0][s], taps[0][s] = shape[0] / error[s];
    for (int order = 1; order < SHAPE_STEPS; order++) {
        double leak[SYSTEMS] = {0}, reached[SYSTEMS] = {0}, reflection[SYSTEMS], missing[SYSTEMS];
        for (int i = 0; i < order; i++) {
#pragma omp simd
            EACH_SYSTEM {
                leak[s] += predictor[i][s] * correlation[order - i][s];
                reached[s] += taps[i][s] * correlation[order - i][s];
            }
        }
#pragma omp simd
        EACH_SYSTEM {
            reflection[s] = -leak[s] / error[s];
            error[s] *= 1 - square(reflection[s]);
            missing[s] = (shape[order] - reached[s]) / error[s];
            taps[order][s] = 0;
        }
        for (int i = 0; i <= order; i++) memcpy(mirrored[i], predictor[order - i], sizeof mirrored[i]);
        for (int i = 0; i <= order; i++) {
#pragma omp simd
            EACH_SYSTEM {
                taps[i][s] += missing[s] * (mirrored[i][s] + reflection[s] * predictor[i][s]);
                predictor[i][s] += reflection[s] * mirrored[i][s];
            }
        }
    }
}

DISPATCHED static void filter_segment(const float *source, const float *taps, int64_t length, float *output) {
    for (int64_t at = 0; at < SEGMENT_STEPS; at += TILE) {
        float sums[TILE];
        for (int i = 0; i < TILE; i++) sums[i] = taps[0] * source[at + i];
        for (int64_t tap = 1; tap < length; tap++) {
            UNROLLED for (int first = 0; first < TILE; first += DOT_LANES) {
#pragma omp simd
                for (int i = first; i < first + DOT_LANES; i++) sums[i] += taps[tap] * source[at + tap + i];
            }
        }
        for (int i = 0; i < TILE; i++) output[at + i] = sums[i];
    }
}

/* Write how much of the shape is centred on each step. */
static void matched_filter(const ecg_block *block, const double *correlations, const float *shape, float *output) {
    const int64_t count = segment_count(block);
    memset(output, 0, PADDING_STEPS * sizeof(float));
    memset(output + count * SEGMENT_STEPS, 0, PADDING_STEPS * sizeof(float));
    for (int64_t first = 0; first < count; first += SYSTEMS) {
        double rows[SHAPE_STEPS][SYSTEMS], solutions[SHAPE_STEPS][SYSTEMS];
        for (int i = 0; i < SHAPE_STEPS; i++) {
            EACH_SYSTEM
                rows[i][s] = correlations[clip(first + s, 0, count - 1) * SHAPE_STEPS + i];
        }
        solve_toeplitz(rows, shape, solutions);
        for (int s = 0; s < SYSTEMS && first + s < count; s++) {
            double answer = 0;
            float taps[SHAPE_STEPS];
            for (int i = 0; i < SHAPE_STEPS; i++) answer += solutions[i][s] * shape[i];
            const double scale = answer > 0 ? 1 / answer : 0;
            for (int i = 0; i < SHAPE_STEPS; i++) taps[i] = (float)(solutions[i][s] * scale);
            const int64_t start = (first + s) * SEGMENT_STEPS;
            filter_segment(block->slope + start, taps, SHAPE_STEPS, output + start + SHAPE_STEPS / 2);
        }
    }
}

/* Write the shape's size in each cell, and its share of the beats. Tell whether any beat has it. */
DISPATCHED static int follow_shape(const ecg_block *block, const float *shape, const int64_t *beats, int64_t count,
                                   double *scratch, double *cell_gains, double *cell_shares) {
    double *places = RESERVE(double, count), *gains = RESERVE(double, count);
    double *is_member = RESERVE(double, count), *typical = RESERVE(double, count);
    int64_t members = 0;
    for (int64_t at = 0; at < count; at++) {
        fetch_ahead(block, beats, count, at);
        const shape_fit fit = fit_shape(window_at(block, beats[at], SHAPE_STEPS), shape, SHAPE_STEPS, ALIGNMENT_STEPS);
        const int has_shape = fit.likeness > SAME_SHAPE && fit.gain < HIGHEST_GAIN;
        places[members] = (double)beats[at], gains[members] = fit.gain, is_member[at] = has_shape;
        members += has_shape;
    }
    if (!members) return 0;
    nearby_median(gains, members, GAIN_REACH, typical);
    to_cells(places, typical, members, block->cell_count, cell_gains);
    for (int64_t at = 0; at < count; at++) places[at] = (double)beats[at];
    nearby_mean(is_member, count, SHARE_REACH, typical);
    to_cells(places, typical, count, block->cell_count, cell_shares);
    return 1;
}

/* The log odds that an output is a beat's and not noise, each having Student's density. */
INLINED double output_evidence(double output, double noise) {
    const double beat = square(BEAT_DEVIATION) + square(noise);
    const double other = square(OTHER_DEVIATION) + square(NOISE_MAXIMUM_FACTOR * noise), widths = other / beat;
    const double tails =
        (DEGREES_OF_FREEDOM * other + square(output)) / (DEGREES_OF_FREEDOM * beat + square(output - 1));
    return (DEGREES_OF_FREEDOM * quick_log(tails) - (DEGREES_OF_FREEDOM - 1) * quick_log(widths)) / 2;
}

void weigh_shape(const ecg_block *block, const double *correlations, const float *shape, int64_t number,
                 const int64_t *beats, int64_t count, double *scratch, beat_list *found) {
    const int64_t cells = block->cell_count;
    double *gains = RESERVE(double, cells), *shares = RESERVE(double, cells);
    found->count = 0;
    if (!follow_shape(block, shape, beats, count, scratch, gains, shares)) return;
    float *outputs = RESERVE(float, cells *CELL_STEPS);
    matched_filter(block, correlations, shape, outputs);
    double *sizes = RESERVE(double, cells), *noise = RESERVE(double, cells);
    cell_quantiles(block, outputs, NOISE_SHARE, sizes);
    nearby_mean(sizes, cells, NOISE_REACH, noise);

    int64_t *maxima = RESERVE(int64_t, cells *CELL_STEPS / MAXIMUM_STEPS), kept = 0;
    const int64_t maximum_count = find_local_maxima(block, outputs, maxima);
    for (int64_t at = 0; at < maximum_count; at++) {
        const int64_t place = maxima[kept] = maxima[at];
        kept += outputs[place] > LEAST_OUTPUT * gains[place / CELL_STEPS];
    }
    for (int64_t at = 0; at < kept; at++) {
        const int64_t place = maxima[at], cell = place / CELL_STEPS;
        const double evidence =
            output_evidence(outputs[place] / gains[cell], noise[cell] / (NORMAL_QUANTILE * gains[cell]));
        add_beat(found, place, evidence + SHAPE_PRIOR + SHARE_WEIGHT * quick_log(shares[cell] + LEAST_SHARE), number);
    }
}

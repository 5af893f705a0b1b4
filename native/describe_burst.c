#include "describe_burst.h"

#include "beat_tools.h"

/* Design choices. Times are steps of 8 ms. */
enum {
    NEAREST_BEATS = 6, /* on either side */
    BEAT_REACH = 10,   /* around a peak */
    BEAT_LENGTH = 2 * BEAT_REACH + 1,
    SHORTEST_PERIOD = 20, /* 375 bpm */
    LONGEST_PERIOD = 99,  /* 75 bpm */
    STROKE = 55,          /* a cell of 0.44 s holds at least one stroke of a tachycardia */
    BESIDE = 250,         /* before and after the burst, which show whether it broke out of a quiet trace */
    LANES = 8
};
static const double TINY = 1e-9;

INLINED double product(const double *left, const double *right, int64_t count) {
    double sums[LANES] = {0}, sum = 0;
    int64_t at = 0;
    for (; at + LANES <= count; at += LANES) {
        UNROLLED for (int lane = 0; lane < LANES; lane++) sums[lane] += left[at + lane] * right[at + lane];
    }
    for (; at < count; at++) sum += left[at] * right[at];
    for (int lane = 0; lane < LANES; lane++) sum += sums[lane];
    return sum;
}

static double size_of(const double *wave, int64_t count) {
    return sqrt(product(wave, wave, count) / (double)count) + TINY;
}

static double log_ratio(double size, double other) {
    return lesser(greater(log((size + TINY) / (other + TINY)), -3), 3);
}

static double fill_of(const double *wave, int64_t count) {
    double sum = 0;
    for (int64_t at = 0; at < count; at++) sum += fabs(wave[at]);
    return sum / (double)count / size_of(wave, count);
}

static void remove_mean(double *wave, int64_t count) {
    double sum = 0;
    for (int64_t at = 0; at < count; at++) sum += wave[at];
    for (int64_t at = 0; at < count; at++) wave[at] -= sum / (double)count;
}

typedef struct {
    double low, high;
} bounds;

/* NaN is left out. */
static bounds bounds_of(const double *wave, int64_t count) {
    bounds found = {INFINITY, -INFINITY};
    for (int64_t at = 0; at < count; at++) {
        found.low = lesser(wave[at], found.low), found.high = greater(wave[at], found.high);
    }
    return found;
}

static double height_of(const double *wave, int64_t count) {
    const bounds found = bounds_of(wave, count);
    return found.high - found.low;
}

static double top_size(const double *wave, int64_t count) {
    const bounds found = bounds_of(wave, count);
    return greater(found.high, -found.low);
}

/* Between ranks it follows a straight line. The values are reordered. */
static double quantile(double *values, int64_t count, double share) {
    const double rank = share * (double)(count - 1);
    const int64_t above = (int64_t)ceil(rank);
    const double upper = select_rank(values, count, above);
    return above ? upper - ((double)above - rank) * (upper - bounds_of(values, above).high) : upper;
}

static double median_size(const double *wave, int64_t count, double *scratch) {
    for (int64_t at = 0; at < count; at++) scratch[at] = fabs(wave[at]);
    return median(scratch, count);
}

/* Write a measure of each of the overlapping cells, and return how many there are. */
static int64_t measure_cells(double (*measure)(const double *, int64_t), const double *wave, int64_t count,
                             double *cells) {
    const int64_t length = count < STROKE ? count : STROKE;
    int64_t found = 0;
    for (int64_t at = 0; at + length <= count; at += STROKE / 4) cells[found++] = measure(wave + at, length);
    return found;
}

/* Write the correlation with itself at each lag, over the whole wave's energy: long runs reach most. */
DISPATCHED static void find_repeats(const double *wave, int64_t count, double *repeats) {
    const double energy = product(wave, wave, count) + TINY;
    for (int64_t lag = 0; lag <= LONGEST_PERIOD; lag++) {
        repeats[lag] = lag < count ? product(wave, wave + lag, count - lag) / energy : 0;
    }
}

/* Count the swings from well below the middle to well above it, and back. */
static double count_waves(const double *level, int64_t count, double *scratch) {
    memcpy(scratch, level, (size_t)count * sizeof(double));
    const double trough = quantile(scratch, count, 0.04), crest = quantile(scratch, count, 0.96);
    double crossings = 0, side = 0;
    for (int64_t at = 0; at < count; at++) {
        const double away = level[at] - (trough + crest) / 2;
        if (fabs(away) > (crest - trough) / 7) crossings += away * side < 0, side = away;
    }
    return crossings / 2;
}

static double share_at_limits(const double *raw, int64_t count) {
    const bounds limits = bounds_of(raw, count);
    const double near = 0.02 * (limits.high - limits.low);
    int64_t found = 0;
    for (int64_t at = 0; at < count; at++) found += lesser(raw[at] - limits.low, limits.high - raw[at]) < near;
    return (double)found / (double)count;
}

static void describe_alone(const burst_trace *trace, double *scratch, burst_cues *cues) {
    const int64_t count = trace->stop - trace->first;
    const double *slope = trace->slope + trace->first, *sharp = trace->sharp + trace->first;
    double *level = RESERVE(double, count), level_repeats[LONGEST_PERIOD + 1], slope_repeats[LONGEST_PERIOD + 1];
    memcpy(level, trace->level + trace->first, (size_t)count * sizeof(double));
    remove_mean(level, count);

    find_repeats(level, count, level_repeats);
    find_repeats(slope, count, slope_repeats);
    int period = SHORTEST_PERIOD;
    for (int lag = period; lag <= LONGEST_PERIOD; lag++) {
        if (level_repeats[lag] + slope_repeats[lag] > level_repeats[period] + slope_repeats[period]) period = lag;
    }
    cues->level_repeat = level_repeats[period];
    cues->slope_repeat = slope_repeats[period];
    cues->opposite = bounds_of(level_repeats, period).low;
    cues->period = log(period);
    cues->waves = log1p(lesser(count_waves(level, count, scratch), 8));
    cues->length = log((double)count);

    cues->level_fill = fill_of(level, count);
    cues->slope_fill = fill_of(slope, count);
    cues->sharp_fill = fill_of(sharp, count);
    cues->quickness = log_ratio(size_of(slope, count), size_of(level, count));
    cues->raggedness = log_ratio(size_of(sharp, count), size_of(slope, count));
    double *drifting = scratch, sum = 0;
    for (int64_t at = 0; at < count; at++) drifting[at] = sum += slope[at];
    remove_mean(drifting, count);
    cues->drift = log_ratio(size_of(drifting, count), size_of(level, count));
}

/* List the nearest whole beats on either side, or else the burst's steepest step. Return how many there are. */
static int64_t choose_beats(const burst_trace *trace, const int64_t *beats, int64_t beat_count, int64_t *chosen,
                            burst_cues *cues) {
    const int64_t last = trace->count - BEAT_REACH - 1;
    int64_t before = 0, after = 0, steepest = trace->first;
    for (int64_t at = beat_count - 1; at >= 0 && before < NEAREST_BEATS; at--) {
        if (beats[at] >= BEAT_REACH && beats[at] < trace->first) chosen[before++] = beats[at];
    }
    for (int64_t at = 0; at < beat_count && after < NEAREST_BEATS; at++) {
        if (beats[at] >= trace->stop && beats[at] <= last) chosen[before + after++] = beats[at];
    }
    cues->beats_before = lesser((double)before, 3), cues->beats_after = lesser((double)after, 3);
    if (before + after) return before + after;
    for (int64_t at = trace->first; at < trace->stop; at++) {
        if (fabs(trace->slope[at]) > fabs(trace->slope[steepest])) steepest = at;
    }
    chosen[0] = clip(steepest, BEAT_REACH, last);
    return 1;
}

static void average_beats(const double *wave, const int64_t *beats, int64_t count, double *shape) {
    for (int step = 0; step < BEAT_LENGTH; step++) {
        double sum = 0;
        for (int64_t at = 0; at < count; at++) sum += wave[beats[at] - BEAT_REACH + step];
        shape[step] = sum / (double)count;
    }
}

INLINED double energy_left(const double *wave, const double *shape) {
    double left[BEAT_LENGTH];
    for (int step = 0; step < BEAT_LENGTH; step++) left[step] = wave[step] - shape[step];
    return product(left, left, BEAT_LENGTH);
}

/* Where the usual complex is there at its usual size, taking it away leaves little. */
DISPATCHED static double least_misfit(const double *wave, int64_t count, const double *shape) {
    double least = INFINITY;
    for (int64_t at = 0; at + BEAT_LENGTH <= count; at++) least = lesser(least, energy_left(wave + at, shape));
    return log_ratio(sqrt(least), sqrt(product(shape, shape, BEAT_LENGTH)));
}

static void compare_with_beats(const burst_trace *trace, const int64_t *beats, int64_t beat_count, double *cells,
                               burst_cues *cues) {
    const int64_t first = trace->first, count = trace->stop - first;
    double heights[2 * NEAREST_BEATS], slopes[2 * NEAREST_BEATS], shape[BEAT_LENGTH], scatter = 0;
    average_beats(trace->slope, beats, beat_count, shape);
    for (int64_t at = 0; at < beat_count; at++) {
        heights[at] = height_of(trace->level + beats[at] - BEAT_REACH, BEAT_LENGTH);
        slopes[at] = top_size(trace->slope + beats[at] - BEAT_REACH, BEAT_LENGTH);
        scatter += energy_left(trace->slope + beats[at] - BEAT_REACH, shape) / (double)(beat_count * BEAT_LENGTH);
    }
    cues->beats_unlike = log_ratio(sqrt(scatter) + TINY, size_of(shape, BEAT_LENGTH));
    cues->slope_misfit = least_misfit(trace->slope + first, count, shape);
    average_beats(trace->sharp, beats, beat_count, shape);
    cues->sharp_misfit = least_misfit(trace->sharp + first, count, shape);

    const int64_t cell_count = measure_cells(height_of, trace->level + first, count, cells);
    const double usual = median(heights, beat_count), own = median(cells, cell_count);
    const double tallest = bounds_of(cells, cell_count).high;
    cues->height = log_ratio(own, usual);
    cues->tallest = log_ratio(tallest, usual);
    cues->evenness = own / (tallest + TINY);
    cues->lull = quantile(cells, cell_count, 0.2) / (tallest + TINY);
    measure_cells(top_size, trace->slope + first, count, cells);
    cues->steepness = log_ratio(median(cells, cell_count), median(slopes, beat_count));
}

/* A side that the recording's edge cuts short is taken to be like the other. */
static void compare_with_sides(const burst_trace *trace, double *scratch, burst_cues *cues) {
    const int64_t first = trace->first, count = trace->stop - first;
    const double hiss = median_size(trace->sharp + first, count, scratch);
    cues->hiss = log_ratio(hiss, median_size(trace->sharp, trace->count, scratch));
    const double swing = median_size(trace->slope + first, count, scratch);
    const int64_t before = clip(first, 0, BESIDE), after = clip(trace->count - trace->stop, 0, BESIDE);
    if (before > STROKE) {
        const double unrest = median_size(trace->slope + first - before, before, scratch);
        cues->unrest_before = cues->unrest_after = log_ratio(unrest, swing);
    }
    if (after > STROKE) {
        cues->unrest_after = log_ratio(median_size(trace->slope + trace->stop, after, scratch), swing);
        if (before <= STROKE) cues->unrest_before = cues->unrest_after;
    }
}

burst_cues describe_burst(const burst_trace *trace, const double *raw, int64_t raw_count, const int64_t *beats,
                          int64_t beat_count, double *scratch) {
    burst_cues cues = {.at_limits = log(0.02 + share_at_limits(raw, raw_count))};
    int64_t chosen[2 * NEAREST_BEATS];
    const int64_t chosen_count = choose_beats(trace, beats, beat_count, chosen, &cues);
    describe_alone(trace, scratch, &cues);
    compare_with_beats(trace, chosen, chosen_count, scratch, &cues);
    compare_with_sides(trace, scratch, &cues);
    return cues;
}

#include "wide_beats.h"

#include "beat_tools.h"

/* Tuned on MIT-BIH. */
enum {
    WIDE_STEPS = 32, /* 256 ms, which hold a wide complex */
    T_DELAY = 32,    /* steps from its tip to the middle of its T wave */
    T_STEPS = 36     /* searched for that T wave */
};
static const int RUN_MAXIMUM_REACH = 22;   /* steps on either side in which a member of a run is the tallest */
static const double RUN_LONGEST_S = 0.5;   /* the longest interval in a run: 120 bpm */
static const double RUN_LEAST_SHARE = 0.2; /* of the beats' envelope */
static const double RUN_LIKENESS = 0.93;   /* the least correlation between neighbours */

static const double EARLIEST_S = 0.28;        /* after a beat; sooner, a wave is its T wave */
static const double LEAST_PAUSE_S = 0.3;      /* before the next beat */
static const double LEAST_HEIGHT_SHARE = 0.3; /* of the peak-to-peak size of the beat before */
static const int FLANK = 9;                   /* steps (72 ms) from the tip */
static const double MOST_FLANK_SHARE = 0.33;  /* of the tip: a wave still higher at its flanks is no QRS complex */
static const double LEAST_T_SHARE = 0.16;     /* of the complex's height */
static const double LONGEST_PR_S = 0.28;      /* nearer to the next beat, a wave is its P wave */
static const double LEAST_LIKENESS = 0.9;     /* the correlation between two beats of one shape */
static const double COUPLING_SPREAD_S = 0.06; /* between successive coupling intervals in bigeminy */
static const int FEWEST_IN_BIGEMINY = 4;      /* wide beats */
static const int BIGEMINY_REACH = 4;          /* waves on either side that must be wide beats too */
static const double EXCEPTIONS_SHARE = 0.25;  /* of those, that need not be */
static const int RHYTHM_REACH = 5;            /* intervals on either side that give the usual one */
static const double LONG_INTERVAL = 1.4;      /* times the usual interval: a beat may be missing */
static const double MOST_ECHO_SHARE = 0.4;    /* of the wave's height, at the same delay after earlier beats */
static const double LEAST_CONTRAST = 3.0;     /* times the background */
static const double FAINT_SHARE = 0.7;        /* of the envelope of the beat before: this beat may be ventricular */
static const double COUPLET_LIKENESS = 0.97;  /* the correlation between the two beats of a couplet */
static const double COUPLET_SPREAD = 0.3;     /* the share by which their sizes may differ */

DISPATCHED int64_t wide_in_runs(const ecg_block *block, const int64_t *beats, int64_t count, double *scratch,
                                int64_t *found) {
    double *heights = RESERVE(double, count);
    for (int64_t at = 0; at < count; at++) heights[at] = block->envelope[beats[at]];
    const double least = RUN_LEAST_SHARE * median(heights, count);
    int64_t *tall = RESERVE(int64_t, block->maximum_count), *lone = RESERVE(int64_t, block->maximum_count);
    int64_t tall_count = 0, members = 0, run = 1;
    for (int64_t at = 0; at < block->maximum_count; at++) {
        tall[tall_count] = block->maxima[at];
        tall_count += block->envelope[block->maxima[at]] > least;
    }
    const int64_t lone_count = keep_lone(block, tall, tall_count, RUN_MAXIMUM_REACH, lone);
    for (int64_t at = 1; at < lone_count; at++) {
        const int goes_on =
            (double)(lone[at] - lone[at - 1]) < RUN_LONGEST_S * STEP_RATE_HZ &&
            fit_wave(block, lone[at], lone[at - 1], WIDE_STEPS, ALIGNMENT_STEPS).likeness > RUN_LIKENESS;
        run = goes_on ? run + 1 : 1;
        if (run == 3) found[members++] = lone[at - 2], found[members++] = lone[at - 1];
        if (run >= 3) found[members++] = lone[at];
    }
    return members;
}

/* Write the ECG around a place, above the line between the window's ends. */
INLINED void trace_at(const ecg_block *block, int64_t place, int length, float *trace) {
    const float *slope = window_at(block, place, length);
    float level = 0;
    for (int i = 0; i < length; i++) trace[i] = level += slope[i];
    for (int i = 0; i < length; i++) trace[i] -= level / (float)length * (float)(i + 1);
}

typedef struct {
    int64_t place; /* of its tip */
    double height; /* signed; 0 if there is no wave */
} tall_wave;

/* Find the tallest wave between two beats. `next` numbers the first of the block's waves not yet passed. */
DISPATCHED static tall_wave tallest_between(const ecg_block *block, int64_t before, int64_t after, int64_t *next) {
    enum { MIDDLE = WIDE_STEPS / 2 };
    tall_wave tallest = {0, 0};
    float trace[WIDE_STEPS];
    double least = -1;
    for (; *next < block->wave_count && (double)(after - block->waves[*next]) >= LEAST_PAUSE_S * STEP_RATE_HZ;
         ++*next) {
        const int64_t wave = block->waves[*next];
        if ((double)(wave - before) < EARLIEST_S * STEP_RATE_HZ) continue;
        if (least < 0) {
            double lowest = INFINITY, highest = -INFINITY;
            trace_at(block, before, QRS_STEPS, trace);
            for (int i = 0; i < QRS_STEPS; i++) lowest = lesser(lowest, trace[i]), highest = greater(highest, trace[i]);
            least = LEAST_HEIGHT_SHARE * (highest - lowest);
        }
        trace_at(block, wave, WIDE_STEPS, trace);
        float size = 0;
        for (int i = 0; i < WIDE_STEPS; i++) size = size > fabsf(trace[i]) ? size : fabsf(trace[i]);
        if (size <= least) continue;
        int tip = 0;
        while (tip < WIDE_STEPS - 1 && fabsf(trace[tip]) < size) tip++;
        trace_at(block, wave + tip - MIDDLE, WIDE_STEPS, trace);
        const double height = trace[MIDDLE], flanks = (trace[MIDDLE - FLANK] + trace[MIDDLE + FLANK]) / 2;
        if (flanks * height < MOST_FLANK_SHARE * square(height) && fabs(height) > fabs(tallest.height)) {
            tallest = (tall_wave){wave + tip - MIDDLE, height};
        }
    }
    return tallest;
}

INLINED int has_opposite_t_wave(const ecg_block *block, tall_wave wave, int64_t next_beat) {
    const float *slope = window_at(block, wave.place + T_DELAY, T_STEPS);
    const double sign = wave.height > 0 ? 1 : -1;
    double level = 0, lowest = INFINITY;
    int64_t peak = 0;
    for (int i = 0; i < T_STEPS; i++) {
        level += sign * slope[i];
        if (level < lowest) lowest = level, peak = slope + i - block->slope;
    }
    return lesser(sign * slope[0], level) - lowest > LEAST_T_SHARE * fabs(wave.height) &&
           (double)(next_beat - peak) > LONGEST_PR_S * STEP_RATE_HZ;
}

DISPATCHED int64_t wide_in_bigeminy(const ecg_block *block, const int64_t *beats, int64_t count, double *scratch,
                                    int64_t *found) {
    double *is_wide = RESERVE(double, count), *among_wide = RESERVE(double, count);
    int64_t waves = 0, kept = 0, next = 0, last_coupling = 0;
    int last_has_t_wave = 0;
    for (int64_t at = 1; at < count; at++) {
        const tall_wave wave = tallest_between(block, beats[at - 1], beats[at], &next);
        if (wave.height == 0) continue;
        const int64_t coupling = wave.place - beats[at - 1];
        const int has_t_wave = has_opposite_t_wave(block, wave, beats[at]);
        const int recurs = waves && (double)llabs(coupling - last_coupling) < COUPLING_SPREAD_S * STEP_RATE_HZ &&
                           likeness_of(block, wave.place, found[waves - 1], WIDE_STEPS) > LEAST_LIKENESS;
        if (recurs) is_wide[waves - 1] = last_has_t_wave;
        is_wide[waves] = recurs && has_t_wave;
        found[waves++] = wave.place;
        last_coupling = coupling, last_has_t_wave = has_t_wave;
    }
    if (waves < FEWEST_IN_BIGEMINY) return 0;
    nearby_quantile(is_wide, waves, BIGEMINY_REACH, EXCEPTIONS_SHARE, among_wide);
    for (int64_t at = 0; at < waves; at++) {
        if (is_wide[at] > 0 && among_wide[at] > 0) found[kept++] = found[at];
    }
    return kept;
}

/* Tell whether a wave like this one comes as long after `beat` as it does after its own beat. */
INLINED int has_echo(const ecg_block *block, tall_wave wave, int64_t delay, const int64_t *beat) {
    if (delay >= beat[1] - beat[0] - WIDE_STEPS / 2) return 0;
    float trace[WIDE_STEPS];
    trace_at(block, beat[0] + delay, WIDE_STEPS, trace);
    return trace[WIDE_STEPS / 2] * wave.height >= MOST_ECHO_SHARE * square(wave.height);
}

int64_t wide_in_pauses(const ecg_block *block, const int64_t *beats, int64_t count, double *scratch, int64_t *found) {
    double *intervals = RESERVE(double, count), *usual = RESERVE(double, count);
    for (int64_t at = 1; at < count; at++) intervals[at - 1] = (double)(beats[at] - beats[at - 1]);
    nearby_median(intervals, count - 1, RHYTHM_REACH, usual);
    int64_t kept = 0, next = 0;
    for (int64_t last = 2; last < count - 1; last++) {
        if (intervals[last] <= LONG_INTERVAL * usual[last]) continue;
        /* After an ectopic beat, the wave would be that beat's T wave. */
        if (likeness_of(block, beats[last], beats[last - 1], WIDE_STEPS) <= LEAST_LIKENESS) continue;
        const tall_wave wave = tallest_between(block, beats[last], beats[last + 1], &next);
        if (wave.height == 0 || contrast_at(block, wave.place) <= LEAST_CONTRAST) continue;
        const int64_t delay = wave.place - beats[last];
        if (has_echo(block, wave, delay, beats + last - 1) || has_echo(block, wave, delay, beats + last - 2)) continue;
        found[kept++] = wave.place;
    }
    return kept;
}

int64_t wide_in_couplets(const ecg_block *block, const int64_t *beats, int64_t count, double *scratch, int64_t *found) {
    (void)scratch;
    int64_t kept = 0, next = 0;
    for (int64_t at = 1; at < count; at++) {
        if (block->envelope[beats[at]] >= FAINT_SHARE * block->envelope[beats[at - 1]]) continue;
        const tall_wave wave = tallest_between(block, beats[at - 1], beats[at], &next);
        if (wave.height == 0 || contrast_at(block, wave.place) <= LEAST_CONTRAST) continue;
        const shape_fit fit = fit_wave(block, beats[at], wave.place, QRS_STEPS, ALIGNMENT_STEPS);
        if (fit.likeness > COUPLET_LIKENESS && fabs(fit.gain - 1) < COUPLET_SPREAD) found[kept++] = wave.place;
    }
    return kept;
}

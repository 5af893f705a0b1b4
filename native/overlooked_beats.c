#include "overlooked_beats.h"

#include "beat_tools.h"

/* Tuned on MIT-BIH, its ventricular ectopy records, and fast beats with recorded noise. */
enum {
    CLEAR_OF_BEATS = 25, /* steps (the refractory time) between a look-alike and the beats around it */
    SLIDE = 12           /* steps either way: the envelope of a wide wave peaks anywhere on it */
};
static const double LEAST_HEIGHT_SHARE = 0.2;    /* of the fainter beat's envelope */
static const double LEAST_LIKENESS = 0.75;       /* the correlation with the beat before or after */
static const double SKIPPED_LIKENESS = 0.9;      /* the same, to be taken for a beat */
static const double LEAST_SHARPNESS_SHARE = 0.8; /* of that beat's: P and T waves are blunter */
static const double OFF_BEAT_SHARE = 0.06;       /* of the interval: how far a skipped beat may be from its middle */
static const double HIDING_GAIN = 0.5;           /* a look-alike this large leaves its interval in doubt */
static const double COVERING_SHARE = 0.9;        /* of the fainter beat's envelope: any shape may cover a beat */
static const int RECURRENCE_REACH = 4;           /* intervals on either side */
static const double SKIPPING_QUANTILE = 0.75;    /* so three of those nine must have a skipped beat */
static const double DOUBT_QUANTILE = 0.875;      /* two a look-alike, to be in doubt */
static const double COVERING_QUANTILE = 0.5;     /* or five a covering wave */

static const double CLEAR_CONTRAST = 2.5;      /* times the background, for a small beat beside spikes */
static const double LEAST_SHARPNESS = 0.55;    /* radians a step (11 Hz), for the same */
static const int BEAT_REACH = 36;              /* steps (290 ms) on either side in which a beat is the tallest wave */
static const int NEARBY = 7;                   /* waves on either side that give the small beats' height and cycle */
static const double SMALL_QUANTILE = 0.25;     /* of their heights */
static const double TALL_RATIO = 2.0;          /* times that height, for a spike */
static const int FEWEST_SPIKES = 3;            /* in a block */
static const double LONGEST_CYCLE_S = 1.7;     /* of the small beats: 35 bpm */
static const double ON_TIME_SHARE = 0.15;      /* of their cycle */
static const int SPIKE_REACH = 15;             /* spikes on either side that are judged together */
static const double LEAST_INSIDE_SHARE = 0.2;  /* of those, that fall inside one undisturbed cycle */
static const double MOST_LOCKING = 0.7;        /* the mean resultant length of their phases in that cycle */
static const double LEAST_UNSTEADINESS = 0.12; /* the log ratio of their successive intervals */

static const int T_WAVE_EXTENT = 50;         /* steps (400 ms) at the start of a pause that a T wave may fill */
static const double QUIET_BACKGROUND = 0.12; /* of the neighbouring beats' envelope: the most background in a pause */
static const double QUIET_MAXIMUM = 0.4;     /* of the same: the tallest maximum in a pause */
static const double QUIET_SWING = 0.7;       /* of their peak-to-peak size: the most drift in a pause */
static const double QRS_SHARPNESS = 0.65;    /* radians a step (13 Hz): most P waves are blunter */
static const int P_LEAD = 22;                /* steps (176 ms) from a P wave to its R wave */
static const int P_SLIDE = 6;                /* steps by which that varies */

typedef struct {
    int64_t place;
    int64_t interval; /* the number of the beat before it */
} wave_between;

/* List the maxima that are clear of the beats around them, and above a share of the fainter one. */
static int64_t maxima_between(const ecg_block *block, const int64_t *beats, int64_t count, int64_t clearance,
                              double least_share, wave_between *found) {
    int64_t kept = 0;
    for (int64_t interval = 0, at = 0; interval < count - 1; interval++) {
        const int64_t before = beats[interval], after = beats[interval + 1];
        const double least = least_share * lesser(block->envelope[before], block->envelope[after]);
        for (; at < block->maximum_count && block->maxima[at] <= after - clearance; at++) {
            const int64_t place = block->maxima[at];
            found[kept] = (wave_between){place, interval};
            kept += (place >= before + clearance) & (block->envelope[place] > least);
        }
    }
    return kept;
}

/* Fit one of the `pair` of beats to a wave between them. The likeness is 0 unless the wave is a look-alike. */
DISPATCHED static shape_fit fit_neighbour(const ecg_block *block, int64_t place, const int64_t *pair, int side) {
    shape_fit fit = fit_wave(block, place, pair[side], SHAPE_STEPS, SLIDE);
    place += fit.shift;
    if (fit.likeness <= LEAST_LIKENESS || place - pair[0] < CLEAR_OF_BEATS || pair[1] - place < CLEAR_OF_BEATS ||
        sharpness_at(block, place) <= LEAST_SHARPNESS_SHARE * sharpness_at(block, pair[side])) {
        fit.likeness = 0;
    }
    return fit;
}

INLINED double off_middle(int64_t place, const int64_t *pair) {
    return fabs((double)(place - pair[0]) / (double)(pair[1] - pair[0]) - 0.5);
}

/* Unmark the intervals that have too few marked ones around them. */
static void keep_recurring(double *marked, int64_t count, double quantile, double *scratch) {
    nearby_quantile(marked, count, RECURRENCE_REACH, quantile, scratch);
    for (int64_t at = 0; at < count; at++) marked[at] *= scratch[at];
}

int64_t find_skipped(const ecg_block *block, const int64_t *beats, int64_t count, double *scratch, int64_t *found) {
    wave_between *waves = RESERVE(wave_between, block->maximum_count);
    int64_t *intervals = RESERVE(int64_t, 2 * block->maximum_count), on_beat = 0, kept = 0;
    double *marked = RESERVE(double, count);
    memset(marked, 0, (size_t)count * sizeof(double));
    const int64_t wave_count =
        maxima_between(block, beats, count, CLEAR_OF_BEATS - ALIGNMENT_STEPS, LEAST_HEIGHT_SHARE, waves);
    for (const wave_between *wave = waves; wave < waves + wave_count; wave++) {
        const int64_t *pair = beats + wave->interval;
        for (int side = 0; side < 2; side++) {
            const shape_fit fit = fit_neighbour(block, wave->place, pair, side);
            if (fit.likeness <= SKIPPED_LIKENESS) continue;
            const double off = off_middle(wave->place + fit.shift, pair);
            if (off >= OFF_BEAT_SHARE && fabs(off - 1.0 / 6) >= OFF_BEAT_SHARE / 2) continue;
            found[on_beat] = wave->place + fit.shift, intervals[on_beat++] = wave->interval;
            marked[wave->interval] = 1;
        }
    }
    if (on_beat) keep_recurring(marked, count - 1, SKIPPING_QUANTILE, scratch);
    for (int64_t at = 0; at < on_beat; at++) {
        if (marked[intervals[at]] == 0) continue;
        /* The fits slide, so that neighbours may have changed places. */
        const int64_t place = found[at];
        int64_t to = kept++;
        for (; to > 0 && found[to - 1] > place; to--) found[to] = found[to - 1];
        found[to] = place;
    }
    return kept;
}

int64_t find_doubtful(const ecg_block *block, const int64_t *beats, int64_t count, double *scratch, int64_t *found) {
    wave_between *waves = RESERVE(wave_between, block->maximum_count);
    double *hiding = RESERVE(double, count), *covering = RESERVE(double, count);
    for (int64_t at = 0; at < count; at++) hiding[at] = covering[at] = 0;
    int64_t wave_count =
        maxima_between(block, beats, count, CLEAR_OF_BEATS - ALIGNMENT_STEPS, LEAST_HEIGHT_SHARE, waves);
    for (const wave_between *wave = waves; wave < waves + wave_count; wave++) {
        for (int side = 0; side < 2 && hiding[wave->interval] == 0; side++) {
            const shape_fit fit = fit_neighbour(block, wave->place, beats + wave->interval, side);
            hiding[wave->interval] = fit.likeness > 0 && fit.gain > HIDING_GAIN;
        }
    }
    keep_recurring(hiding, count - 1, DOUBT_QUANTILE, scratch);
    wave_count = maxima_between(block, beats, count, CLEAR_OF_BEATS, COVERING_SHARE, waves);
    for (const wave_between *wave = waves; wave < waves + wave_count; wave++) {
        if (off_middle(wave->place, beats + wave->interval) < 2 * OFF_BEAT_SHARE) covering[wave->interval] = 1;
    }
    if (wave_count) keep_recurring(covering, count - 1, COVERING_QUANTILE, scratch);
    int64_t kept = 0;
    for (int64_t at = 0; at < count - 1; at++) {
        if (hiding[at] > 0 || covering[at] > 0) found[kept++] = at;
    }
    return kept;
}

/* Part the clear waves into tall ones and small beats. Return how many are tall. */
static int64_t part_by_height(const ecg_block *block, double *scratch, int64_t *tall, int64_t *small_beats,
                              int64_t *small_count) {
    int64_t *clear = RESERVE(int64_t, block->wave_count), clear_count = 0, tall_count = 0, left = 0;
    for (int64_t at = 0; at < block->wave_count; at++) {
        clear[clear_count] = block->waves[at];
        clear_count += contrast_at(block, block->waves[at]) > CLEAR_CONTRAST;
    }
    const int64_t count = keep_lone(block, clear, clear_count, BEAT_REACH, tall);
    double *heights = RESERVE(double, count), *usual = RESERVE(double, count);
    for (int64_t at = 0; at < count; at++) heights[at] = block->envelope[tall[at]];
    nearby_quantile(heights, count, NEARBY, SMALL_QUANTILE, usual);
    for (int64_t at = 0; at < count; at++) {
        if (heights[at] > TALL_RATIO * usual[at]) tall[tall_count++] = tall[at];
    }
    for (int64_t at = 0, next = 0; at < clear_count; at++) {
        if (next < tall_count && clear[at] == tall[next]) next++;
        else clear[left++] = clear[at];
    }
    *small_count = keep_lone(block, clear, left, BEAT_REACH, small_beats);
    return tall_count;
}

/* Tell whether the peaks around this one come at any phase of the cycle, and often leave it undisturbed. */
static int is_unlocked(const double *phases, const uint8_t *inside_one_cycle, int64_t count, int64_t middle) {
    const double turn = 6.283185307179586;
    double cosines = 0, sines = 0, inside = 0, peaks = 0;
    for (int64_t at = clip(middle - SPIKE_REACH, 0, count); at < count && at <= middle + SPIKE_REACH; at++) {
        cosines += cos(turn * phases[at]), sines += sin(turn * phases[at]), inside += inside_one_cycle[at], peaks++;
    }
    return hypot(cosines, sines) < MOST_LOCKING * peaks && inside > LEAST_INSIDE_SHARE * peaks;
}

DISPATCHED int64_t find_spikes(const ecg_block *block, double *scratch, int64_t *found) {
    int64_t *small_beats = RESERVE(int64_t, block->wave_count), small_count, kept = 0;
    const int64_t count = part_by_height(block, scratch, found, small_beats, &small_count);
    if (count < FEWEST_SPIKES || small_count <= NEARBY) return 0;
    double *cycles = RESERVE(double, small_count), *usual = RESERVE(double, small_count);
    for (int64_t at = 1; at < small_count; at++) cycles[at - 1] = (double)(small_beats[at] - small_beats[at - 1]);
    nearby_median(cycles, small_count - 1, NEARBY, usual);

    double *phases = RESERVE(double, count), *keeps_time = RESERVE(double, count), *changes = RESERVE(double, count);
    uint8_t *inside_one_cycle = RESERVE(uint8_t, count);
    for (int64_t at = 0, cycle = 0; at < count; at++) {
        while (cycle < small_count - 2 && small_beats[cycle + 1] < found[at]) cycle++;
        const int64_t before = small_beats[cycle], after = small_beats[cycle + 1];
        const double spanned = cycles[cycle] / usual[cycle]; /* two where the spike covers a beat */
        keeps_time[at] = lesser(fabs(spanned - 1), fabs(spanned - 2)) < ON_TIME_SHARE &&
                         usual[cycle] < LONGEST_CYCLE_S * STEP_RATE_HZ &&
                         lesser(sharpness_at(block, before), sharpness_at(block, after)) > LEAST_SHARPNESS &&
                         fit_wave(block, after, before, SHAPE_STEPS, ALIGNMENT_STEPS).likeness > LEAST_LIKENESS;
        inside_one_cycle[at] = keeps_time[at] > 0 && spanned < 1 + ON_TIME_SHARE;
        phases[at] = (double)(found[at] - before) / usual[cycle];
        if (at < 2) continue;
        changes[at - 2] =
            fabs(quick_log((double)(found[at] - found[at - 1]) / (double)(found[at - 1] - found[at - 2])));
    }
    double *most_keep_time = RESERVE(double, count), *unsteadiness = RESERVE(double, count);
    nearby_median(keeps_time, count, SPIKE_REACH, most_keep_time);
    nearby_median(changes, count - 2, SPIKE_REACH, unsteadiness);
    for (int64_t at = 0; at < count; at++) {
        if (most_keep_time[at] > 0 && unsteadiness[clip(at - 1, 0, count - 3)] > LEAST_UNSTEADINESS &&
            is_unlocked(phases, inside_one_cycle, count, at)) {
            found[kept++] = found[at];
        }
    }
    return kept;
}

/* Tell whether a pause holds sharp waves, other than the P waves that lead its neighbours. */
static int holds_small_beats(const ecg_block *block, int64_t start, int64_t stop, const int64_t *neighbours,
                             int64_t count) {
    int64_t sharp = 0, tallest = 0;
    for (int64_t at = 0; at < block->wave_count && block->waves[at] < stop; at++) {
        const int64_t wave = block->waves[at];
        if (wave < start || contrast_at(block, wave) <= CLEAR_CONTRAST || sharpness_at(block, wave) <= QRS_SHARPNESS) {
            continue;
        }
        if (!sharp++ || block->envelope[wave] > block->envelope[tallest]) tallest = wave;
    }
    if ((double)sharp < greater((double)(stop - start) / (LONGEST_CYCLE_S * STEP_RATE_HZ), 2)) return 0;
    for (int64_t at = 0; at < count; at++) {
        if (fit_wave(block, neighbours[at] - P_LEAD, tallest, QRS_STEPS, P_SLIDE).likeness >= LEAST_LIKENESS) return 0;
    }
    return 1;
}

int is_pause(const ecg_block *block, int64_t start, int64_t stop, const int64_t *neighbours, int64_t count) {
    if ((double)(stop - start) > LONGEST_PAUSE_S * STEP_RATE_HZ) return 0;
    double height = 0, swing = 0;
    for (int64_t at = 0; at < count; at++) {
        height = greater(height, block->envelope[neighbours[at]]);
        swing = greater(swing, swing_at(block, neighbours[at], SHAPE_STEPS));
    }
    for (int64_t cell = start / CELL_STEPS; cell <= stop / CELL_STEPS; cell++) {
        if (block->background[cell] <= 2 * ROUNDING_LEVEL || block->background[cell] >= QUIET_BACKGROUND * height) {
            return 0;
        }
    }
    for (int64_t place = start; place < stop; place++) {
        if (block->envelope[place] >= QUIET_MAXIMUM * height) return 0;
    }
    const int quiet = (int)clip(stop - start - T_WAVE_EXTENT, 1, stop);
    return swing_at(block, stop - quiet + quiet / 2, quiet) < QUIET_SWING * swing &&
           !holds_small_beats(block, start, stop, neighbours, count);
}

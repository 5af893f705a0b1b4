#include "judge_beats.h"

#include "beat_tools.h"

/* A run of peaks is surely a heart's if it repeats one shape, or keeps strict time well clear of the noise.
 * Contrast is height over the background, likeness is correlation, and irregularity is the log ratio of
 * neighbouring intervals. Every threshold in this file was tuned on MIT-BIH and its noise stress test. */
enum {
    LIKENESS_STEPS = 48, /* 384 ms, compared between beats */
    LIKENESS_DELAY = 8,  /* steps by which that window is late, to take in the T wave */
    JUMP_STEPS = 24      /* 192 ms, in which a step of the baseline is sought */
};
static const int RUN_REACH = 7;                 /* beats on either side */
static const double LEAST_CONTRAST = 1.7;       /* for any run */
static const double LEAST_LIKENESS = 0.75;      /* less the irregularity, for a run of low contrast */
static const double CLEAR_CONTRAST = 3.0;       /* a run this clear needs only one of shape and timing */
static const double CLEAR_LIKENESS = 0.62;      /* its shape: likeness less half the irregularity */
static const double STRICT_IRREGULARITY = 0.06; /* its timing */
static const double STRICT_LIKENESS = 0.3;      /* that strict timing still needs */
static const double FEW_BEATS_S = 4.0;          /* a signal this short has no runs to compare */
static const double FEW_BEATS_CONTRAST = 10.0;  /* so its beats must be this clear */
static const double STRIP_S = 30.0;             /* a signal this short may hold nothing but a mix of shapes */
static const double STRIP_IRREGULARITY = 0.5;   /* so very clear beats pass up to this */
static const double EDGE_S = 0.1;               /* a peak this near an end may be a switching transient */
static const int LEAST_SURE_BEATS = 8;          /* with fewer, shapes are learnt from the clearer half of the beats */

/* Any other peak needs such a run within reach, and support: the median log odds of the peaks around it. */
static const double SURE_REACH_S = 150.0;          /* on either side */
static const int SURE_BEATS_NEEDED = 12;           /* within that reach */
static const int SUPPORT_REACH = 3;                /* beats on either side */
static const double LEAST_SUPPORT = 1.2;           /* where the peaks are clear */
static const double SUPPORT_IN_STEADY_NOISE = 1.7; /* more than the largest maxima of steady noise reach */
static const double FIRM_SUPPORT = 4.5;            /* up to this, a beat is marked as noisy */
static const double UNAMBIGUOUS_EVIDENCE = 6.0;    /* a beat above this needs no neighbours */
static const double HIGHEST_RATIO = 5.0; /* times the sure beats' height: a taller unknown shape is an artifact */
static const double FAINT_RATIO = 0.1;   /* of their height: a fainter unknown shape may be a P wave in a pause */
static const double FAINT_FAMILIAR_RATIO = 0.03; /* the same, for a learnt shape */
static const double USUAL_RATIO = 2.0;           /* within this factor of their height, a beat has the usual size */
static const double JUMP_SHARE = 0.8; /* of the trace's travel, that goes one way in a step of the baseline */
static const double ODD_SHARE = 0.15; /* of the neighbours, that may differ from the rest */

/* Very sharp T waves. */
static const double LATEST_T_PEAK = 0.35;       /* times the root of the cycle in seconds, as in Bazett's formula */
static const double LATEST_T_PEAK_S = 0.35;     /* at any rate */
static const int OWN_T_DELAY = 24;              /* steps from a peak to where its own T wave would be */
static const int OWN_T_STEPS = 24;              /* searched there */
static const double LEAST_OWN_T = 0.12;         /* of the peak's height: less is no T wave */
static const double LEAST_DIASTOLE_RATIO = 1.3; /* the interval after a T wave over the one before it */
static const double T_SHARPNESS = 0.7;          /* of the QRS complex's sharpness */
static const int RECURRENCE_REACH = 8;          /* peaks on either side, among which a false beat must recur */
static const double RECURRENCE_QUANTILE = 0.75; /* so a quarter of them must be T waves too */

INLINED double seconds(int64_t steps) { return (double)steps / STEP_RATE_HZ; }

INLINED int clear_of_ends(const ecg_block *block, int64_t place) {
    return seconds(place - PADDING_STEPS) > EDGE_S && seconds(block->stop - place) > EDGE_S;
}

static void typical_contrast(const ecg_block *block, const int64_t *places, int64_t count, int reach, double *scratch,
                             double *typical) {
    for (int64_t at = 0; at < count; at++) scratch[at] = contrast_at(block, places[at]);
    nearby_median(scratch, count, reach, typical);
}

/* Write how alike and how irregular the beats are around each interval, and each pair of intervals. Each is
 * compared with the last two, which in bigeminy include one of its own kind. */
DISPATCHED static void describe_runs(const ecg_block *block, const int64_t *places, int64_t count, double *scratch,
                                     double *likeness, double *irregularity) {
    double *best = RESERVE(double, count), *values = RESERVE(double, count);
    for (int64_t at = 0; at < count; at++) {
        fetch_ahead(block, places, count, at);
        const float *row = window_at(block, places[at] + LIKENESS_DELAY, LIKENESS_STEPS);
        const float size = sqrtf(dot(row, row, LIKENESS_STEPS));
        values[at] = size > 0 ? 1 / size : 0;
        for (int64_t lag = 1; lag <= 2 && lag <= at; lag++) {
            const float *other = window_at(block, places[at - lag] + LIKENESS_DELAY, LIKENESS_STEPS);
            const double correlation = dot(row, other, LIKENESS_STEPS) * values[at] * values[at - lag];
            best[at - 1] = lag == 1 ? correlation : greater(best[at - 1], correlation);
        }
    }
    nearby_median(best, count - 1, RUN_REACH, likeness);
    for (int64_t at = 0; at < count - 1; at++) values[at] = quick_log((double)(places[at + 1] - places[at]));
    for (int64_t at = 1; at < count - 1; at++) {
        best[at - 1] = lesser(fabs(values[at] - values[at - 1]), at > 1 ? fabs(values[at] - values[at - 2]) : INFINITY);
    }
    nearby_median(best, count - 2, RUN_REACH, irregularity);
}

/* Mark the peaks that are in a run that noise would not make. */
static void find_sure(const ecg_block *block, const int64_t *places, int64_t count, double *scratch, uint8_t *sure) {
    const double duration_s = seconds(block->stop - PADDING_STEPS);
    double *contrasts = RESERVE(double, count), *likenesses = RESERVE(double, count),
           *irregularities = RESERVE(double, count);
    if (count >= 3) {
        typical_contrast(block, places, count, RUN_REACH, scratch, contrasts);
        describe_runs(block, places, count, scratch, likenesses, irregularities);
    }
    for (int64_t at = 0; at < count; at++) {
        int is_sure = duration_s < FEW_BEATS_S && clear_of_ends(block, places[at]) &&
                      contrast_at(block, places[at]) > FEW_BEATS_CONTRAST;
        if (count >= 3) {
            const double contrast = contrasts[at], likeness = likenesses[clip(at - 1, 0, count - 2)];
            const double irregularity = irregularities[clip(at - 1, 0, count - 3)];
            const int keeps_time = irregularity < STRICT_IRREGULARITY && likeness > STRICT_LIKENESS;
            const int keeps_shape = likeness - irregularity / 2 > CLEAR_LIKENESS;
            is_sure |= likeness - irregularity > LEAST_LIKENESS && contrast > LEAST_CONTRAST;
            is_sure |= duration_s < STRIP_S && contrast > FEW_BEATS_CONTRAST && irregularity < STRIP_IRREGULARITY;
            is_sure |= count > RUN_REACH && contrast > CLEAR_CONTRAST && (keeps_time || keeps_shape);
        }
        sure[at] = is_sure && block->envelope[places[at]] > block->resolution;
    }
}

/* Write 1 where the trace moves to a new level and stays there, unless its neighbours all do the same. An
 * electrode or a saturating amplifier does that now and then; a very high ST segment does it every time. */
DISPATCHED static void find_jumps(const ecg_block *block, const int64_t *places, int64_t count, double *scratch,
                                  double *jumps) {
    double *net = RESERVE(double, count), *low = RESERVE(double, count), *high = RESERVE(double, count);
    float ones[JUMP_STEPS], sizes[JUMP_STEPS];
    for (int i = 0; i < JUMP_STEPS; i++) ones[i] = 1;
    int any = 0;
    for (int64_t at = 0; at < count; at++) {
        const float *row = window_at(block, places[at], JUMP_STEPS);
        for (int i = 0; i < JUMP_STEPS; i++) sizes[i] = fabsf(row[i]);
        const double moved = dot(row, ones, JUMP_STEPS);
        net[at] = moved / (dot(sizes, ones, JUMP_STEPS) + ROUNDING_LEVEL);
        jumps[at] = fabs(net[at]) > JUMP_SHARE &&
                    (moved + dot(row + JUMP_STEPS, ones, JUMP_STEPS)) * moved > JUMP_SHARE / 2 * square(moved);
        any |= jumps[at] > 0;
    }
    if (!any) return;
    nearby_quantile(net, count, RUN_REACH, ODD_SHARE, low);
    nearby_quantile(net, count, RUN_REACH, 1 - ODD_SHARE, high);
    for (int64_t at = 0; at < count; at++) jumps[at] *= (net[at] > 0 ? low[at] : -high[at]) < JUMP_SHARE / 2;
}

/* Write each peak's height over the median of the marked ones. Tell whether any is marked. */
static int height_ratios(const ecg_block *block, const int64_t *places, int64_t count, const uint8_t *marked,
                         double *ratios) {
    int64_t found = 0;
    for (int64_t at = 0; at < count; at++) {
        if (marked[at]) ratios[found++] = block->envelope[places[at]];
    }
    if (!found) return 0;
    const double usual = median(ratios, found) + ROUNDING_LEVEL;
    for (int64_t at = 0; at < count; at++) ratios[at] = block->envelope[places[at]] / usual;
    return 1;
}

void pick_examples(const ecg_block *block, const int64_t *places, int64_t count, double *scratch, uint8_t *examples) {
    double *values = RESERVE(double, count);
    find_sure(block, places, count, scratch, examples);
    find_jumps(block, places, count, scratch, values);
    int64_t found = 0;
    for (int64_t at = 0; at < count; at++) found += examples[at] &= values[at] == 0;
    if (found < LEAST_SURE_BEATS && found < count) {
        typical_contrast(block, places, count, SUPPORT_REACH, scratch, values);
        const double middle = median(memcpy(scratch, values, (size_t)count * sizeof(double)), count);
        for (int64_t at = 0; at < count; at++) examples[at] = values[at] >= middle;
    }
    if (!height_ratios(block, places, count, examples, values)) return;
    for (int64_t at = 0; at < count; at++) examples[at] &= values[at] > FAINT_RATIO;
}

void find_t_waves(const ecg_block *block, const int64_t *places, int64_t count, double *scratch, uint8_t *found) {
    memset(found, 0, (size_t)count);
    if (count < 4) return;
    int64_t *suspects = RESERVE(int64_t, count), suspect_count = 0;
    double *values = RESERVE(double, count), *typical = RESERVE(double, count);
    for (int64_t at = 1; at < count; at++) {
        const int64_t next = at < count - 1 ? at + 1 : at - 1; /* the last peak borrows the cycle before */
        const double before_s = seconds(places[at] - places[at - 1]),
                     after_s = seconds(places[next] - places[next - 1]);
        if (before_s >= LATEST_T_PEAK_S || before_s >= LATEST_T_PEAK * sqrt(before_s + after_s)) continue;
        if (after_s <= LEAST_DIASTOLE_RATIO * before_s) continue;
        values[suspect_count] = swing_at(block, places[at] + OWN_T_DELAY, OWN_T_STEPS) /
                                (swing_at(block, places[at], QRS_STEPS) + ROUNDING_LEVEL);
        suspects[suspect_count++] = at;
    }
    if (!suspect_count) return;
    nearby_median(values, suspect_count, RECURRENCE_REACH, typical);
    for (int64_t at = 0; at < count; at++) values[at] = 0;
    for (int64_t suspect = 0; suspect < suspect_count; suspect++) {
        const int64_t at = suspects[suspect];
        values[at] = typical[suspect] < LEAST_OWN_T &&
                     sharpness_at(block, places[at]) < T_SHARPNESS * sharpness_at(block, places[at - 1]);
    }
    nearby_quantile(values, count, RECURRENCE_REACH, RECURRENCE_QUANTILE, typical);
    for (int64_t at = 0; at < count; at++) found[at] = values[at] > 0 && typical[at] > 0;
}

/* Mark the peaks that have enough sure ones within reach. */
static void find_near_sure(const int64_t *places, int64_t count, const uint8_t *sure, uint8_t *near_sure) {
    const int64_t reach = (int64_t)(SURE_REACH_S * STEP_RATE_HZ);
    for (int64_t at = 0, first = 0, stop = 0, sure_count = 0; at < count; at++) {
        while (stop < count && places[stop] < places[at] + reach) sure_count += sure[stop++];
        while (places[first] < places[at] - reach) sure_count -= sure[first++];
        near_sure[at] = sure_count >= SURE_BEATS_NEEDED || 2 * sure_count >= stop - first;
    }
}

INLINED int has_usual_size(double ratio) { return ratio > 1 / USUAL_RATIO && ratio < USUAL_RATIO; }

/* Drop the unknown shapes where the signal starts or stops, which makes a switching transient. */
static void drop_transients(const ecg_block *block, const beat_list *beats, const uint8_t *familiar,
                            const double *ratios, uint8_t *kept) {
    for (int64_t at = 0, last = -1; at <= beats->count; at++) {
        const int is_end = at == beats->count;
        if (!is_end && !kept[at]) continue;
        const int64_t place = is_end ? block->stop : beats->places[at];
        const int after_hole = seconds(place - (last < 0 ? PADDING_STEPS : beats->places[last])) > LONGEST_PAUSE_S;
        if (after_hole && last >= 0) kept[last] &= familiar[last];
        if (!is_end && (after_hole || !(has_usual_size(ratios[at]) || clear_of_ends(block, place)))) {
            kept[at] = familiar[at];
        }
        last = at;
    }
}

/* Judge the peaks that border on noise, or on nothing, by themselves and not by their neighbours. */
static void settle_borders(const ecg_block *block, const beat_list *beats, const uint8_t *familiar,
                           const double *ratios, const double *evidence, double *scratch, uint8_t *kept) {
    const int64_t count = beats->count, *places = beats->places;
    uint8_t *unambiguous = RESERVE(uint8_t, count), *stands_alone = RESERVE(uint8_t, count);
    uint8_t *breaks = RESERVE(uint8_t, count + 1); /* before each peak, and after the last */
    for (int64_t at = 0; at < count; at++) unambiguous[at] = kept[at] && evidence[at] > UNAMBIGUOUS_EVIDENCE;
    for (int64_t at = 0; at < count; at++) {
        const int is_typical = familiar[at] && has_usual_size(ratios[at]);
        kept[at] |= is_typical && ((at > 0 && unambiguous[at - 1]) || (at < count - 1 && unambiguous[at + 1]));
        stands_alone[at] = is_typical || unambiguous[at];
    }
    for (int pass = 0; pass < SUPPORT_REACH; pass++) {
        for (int64_t at = 0; at <= count; at++) {
            const int64_t steps = (at < count ? places[at] : block->stop) - (at ? places[at - 1] : PADDING_STEPS);
            breaks[at] = seconds(steps) > SHORTEST_HOLE_S || (at > 0 && !kept[at - 1]) || (at < count && !kept[at]);
        }
        for (int64_t at = 0; at < count; at++) kept[at] &= stands_alone[at] || !(breaks[at] || breaks[at + 1]);
    }
}

void judge_beats(const ecg_block *block, const beat_list *beats, const uint8_t *familiar, double *scratch,
                 uint8_t *kept, uint8_t *noisy) {
    const int64_t count = beats->count, *places = beats->places;
    uint8_t *sure = RESERVE(uint8_t, count), *near_sure = RESERVE(uint8_t, count);
    double *jumps = RESERVE(double, count), *among_jumps = RESERVE(double, count), *ratios = RESERVE(double, count);
    find_sure(block, places, count, scratch, sure);
    find_jumps(block, places, count, scratch, jumps);
    nearby_median(jumps, count, RUN_REACH, among_jumps);
    for (int64_t at = 0; at < count; at++) sure[at] &= jumps[at] == 0 && among_jumps[at] == 0;
    find_near_sure(places, count, sure, near_sure);
    for (int64_t at = 0; at < count; at++) sure[at] &= near_sure[at], kept[at] = noisy[at] = 0;
    if (!height_ratios(block, places, count, sure, ratios)) return;

    double *evidence = RESERVE(double, count), *support = RESERVE(double, count);
    double *contrasts = RESERVE(double, count), *nearby_ratios = RESERVE(double, count);
    for (int64_t at = 0; at < count; at++) {
        evidence[at] = jumps[at] == 0 && (familiar[at] || ratios[at] < HIGHEST_RATIO) ? beats->evidence[at] : 0;
    }
    nearby_median(evidence, count, SUPPORT_REACH, support);
    typical_contrast(block, places, count, SUPPORT_REACH, scratch, contrasts);
    nearby_median(ratios, count, 1, nearby_ratios);
    for (int64_t at = 0; at < count; at++) {
        const double needed = contrasts[at] > CLEAR_CONTRAST ? LEAST_SUPPORT : SUPPORT_IN_STEADY_NOISE;
        kept[at] = (near_sure[at] && support[at] > needed) || (sure[at] && (familiar[at] || evidence[at] > needed));
        kept[at] &= jumps[at] == 0 && nearby_ratios[at] > (familiar[at] ? FAINT_FAMILIAR_RATIO : FAINT_RATIO);
        noisy[at] = support[at] <= FIRM_SUPPORT && !(sure[at] && familiar[at]);
    }
    drop_transients(block, beats, familiar, ratios, kept);
    settle_borders(block, beats, familiar, ratios, evidence, scratch, kept);
}

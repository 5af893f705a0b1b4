#include "track_beats.h"

#include "beat_tools.h"

/* Every constant here was tuned on MIT-BIH.
 * A maximum has even odds of being a beat at the root sum of squares of these terms. In the first search: */
static const double FIRST_LEVEL_SHARE = 0.3;   /* of the level of the tallest maxima */
static const double FIRST_BACKGROUNDS = 4.2;   /* times the background */
static const double FIRST_HIGHEST_SHARE = 0.7; /* of that level: the cap on the background's term */
/* In later searches: */
static const double LEVEL_SHARE = 0.12; /* of the beats' height */
static const double BACKGROUNDS = 2.5;  /* times the background */
static const double RIVALS = 1.7;       /* times the maxima between beats */

static const int LEVEL_REACH = 5;      /* beats on either side whose median is their height */
static const double RIVAL_SHARE = 0.6; /* the quantile of the maxima between beats that a beat must stand above */
static const int RIVAL_REACH = 4;      /* cells on either side for that quantile */
static const int WITHIN_QRS = 19;      /* steps (150 ms) from a beat in which a maximum is part of that beat */

static const double FIRST_EVIDENCE_PER_LOG_HEIGHT = 4.0; /* for each e-fold of height, in the first search */
static const double EVIDENCE_PER_LOG_HEIGHT = 5.0;       /* the same, in later searches */
static const double UNAMBIGUOUS_EVIDENCE = 3.0;          /* grows twice as fast from here, to outweigh rhythm */
static const double HOPELESS_EVIDENCE = -4.0;            /* no rhythm can rescue a candidate below this */

static const double CROWDED_S = 0.42;         /* closer than this, a peak may be the other's P or T wave */
static const double CROWDED_COST = 2.0;       /* at the refractory time; it falls to nothing at CROWDED_S */
static const double FIRST_UNEQUAL_COST = 6.0; /* the same, for each e-fold between their heights, at first */
static const double UNEQUAL_COST = 2.0;       /* and later */
static const double EARLY_COST = 2.0;         /* for each usual interval by which a beat is early */
static const double MEMORY_S = 2.5;           /* longer intervals score nothing */

static const int RHYTHM_REACH = 30;         /* intervals on either side that give the usual one */
static const double LEAST_SPREAD = 0.05;    /* of the interval: even a steady heart varies this much */
static const double SPREAD_SHARE = 0.6;     /* the quantile of the intervals' deviations that is their spread */
static const double WIDE_SPREAD = 0.3;      /* at which the rhythm says little about where the next beat is */
static const double RHYTHM_WEIGHT = 1.5;    /* scales the reward for a beat that is on time */
static const double REWARD_PAID_BACK = 0.3; /* of the reward, by every beat: rhythm alone cannot make one */

typedef struct {
    int64_t place, shape;
    double evidence, log_height;
    double total; /* of the best chain that ends here */
    int64_t link; /* the candidate before this one in that chain, or -1 */
} candidate;

/* What the earlier beats lead one to expect in each cell. */
typedef struct {
    double *usual;  /* interval, in steps */
    double *spread; /* how far intervals stray from it, as a share */
    double *reward; /* for an interval that is exactly the usual one */
} rhythm;

INLINED candidate candidate_at(const ecg_block *block, int64_t place, double evidence, int64_t shape) {
    return (candidate){place, shape, evidence, quick_log(block->envelope[place] + ROUNDING_LEVEL), 0, -1};
}

/* Dynamic programming. `expected` is NULL in the first search. */
INLINED void choose_chain(candidate *candidates, int64_t count, const rhythm *expected, beat_list *chosen) {
    const double refractory = REFRACTORY_S * STEP_RATE_HZ, crowded = CROWDED_S * STEP_RATE_HZ;
    const int64_t memory = (int64_t)((expected ? MEMORY_S : CROWDED_S) * STEP_RATE_HZ);
    const double unequal_cost = expected ? UNEQUAL_COST : FIRST_UNEQUAL_COST;
    /* The best chain that ended too long ago for its last interval to matter; at first, the empty chain. */
    int64_t oldest = 0, settled = -1;
    double settled_total = 0;
    for (candidate *to = candidates; to < candidates + count; to++) {
        for (; to->place - candidates[oldest].place > memory; oldest++) {
            if (candidates[oldest].total > settled_total) settled = oldest, settled_total = candidates[oldest].total;
        }
        const int64_t cell = to->place / CELL_STEPS;
        const double reward = expected ? expected->reward[cell] : 0, pace = expected ? 1 / expected->usual[cell] : 0;
        int64_t link = -1;
        double best = -INFINITY;
        /* Backwards, since later chains are mostly better and then rule out the others unscored. */
        for (int64_t at = to - candidates - 1; at >= oldest; at--) {
            const candidate *from = candidates + at;
            const double interval = (double)(to->place - from->place);
            if (from->total + reward < best || interval < refractory) continue;
            const double crowding = greater(crowded - interval, 0) * (1 / (crowded - refractory));
            double score = -crowding * (CROWDED_COST + unequal_cost * fabs(to->log_height - from->log_height));
            if (expected) {
                const double lateness = interval * pace - 1, variance = square(expected->spread[cell]);
                score += reward * variance / (variance + square(lateness)) + EARLY_COST * lesser(lateness, 0);
            }
            if (from->total + score >= best) link = at, best = from->total + score;
        }
        to->link = best > settled_total ? link : settled;
        to->total = greater(best, settled_total) + (to->evidence - REWARD_PAID_BACK * reward);
    }
    for (; oldest < count; oldest++) {
        if (candidates[oldest].total > settled_total) settled = oldest, settled_total = candidates[oldest].total;
    }
    chosen->count = 0;
    for (int64_t at = settled; at >= 0; at = candidates[at].link) chosen->count++;
    for (int64_t at = settled, beat = chosen->count - 1; at >= 0; at = candidates[at].link, beat--) {
        chosen->places[beat] = candidates[at].place;
        chosen->evidence[beat] = candidates[at].evidence;
        chosen->shapes[beat] = candidates[at].shape;
    }
}

void first_beats(const ecg_block *block, double *scratch, beat_list *chosen) {
    candidate *candidates = RESERVE(candidate, block->maximum_count);
    int64_t count = 0;
    for (int64_t at = 0; at < block->maximum_count; at++) {
        const int64_t place = block->maxima[at];
        const double level = block->levels[place / LEVEL_STEPS], power = square(block->envelope[place]);
        const double noise =
            lesser(FIRST_BACKGROUNDS * block->background[place / CELL_STEPS], FIRST_HIGHEST_SHARE * level);
        const double even = square(FIRST_LEVEL_SHARE * level) + square(noise) + square(ROUNDING_LEVEL);
        if (power <= even) continue;
        candidates[count++] =
            candidate_at(block, place, FIRST_EVIDENCE_PER_LOG_HEIGHT / 2 * quick_log(power / even), ANY_SHAPE);
    }
    choose_chain(candidates, count, NULL, chosen);
}

/* Write for each cell the squared height at which a maximum has even odds. */
static void find_even_odds(const ecg_block *block, const int64_t *beats, int64_t count, double *scratch, double *even) {
    const int64_t cells = block->cell_count;
    double *places = RESERVE(double, count), *heights = RESERVE(double, count), *levels = RESERVE(double, count);
    for (int64_t at = 0; at < count; at++) places[at] = (double)beats[at], heights[at] = block->envelope[beats[at]];
    nearby_median(heights, count, LEVEL_REACH, levels);
    to_cells(places, levels, count, cells, even);

    double *tallest = RESERVE(double, cells), *rivals = RESERVE(double, cells);
    for (int64_t cell = 0; cell < cells; cell++) tallest[cell] = 0;
    for (int64_t at = 0, beat = 0; at < block->maximum_count; at++) {
        const int64_t place = block->maxima[at], cell = place / CELL_STEPS;
        while (beat < count - 1 && beats[beat] < place - WITHIN_QRS) beat++;
        tallest[cell] =
            greater(tallest[cell], block->envelope[place] * (double)(llabs(place - beats[beat]) > WITHIN_QRS));
    }
    nearby_quantile(tallest, cells, RIVAL_REACH, RIVAL_SHARE, rivals);
    for (int64_t cell = 0; cell < cells; cell++) {
        even[cell] = square(LEVEL_SHARE * even[cell]) + square(BACKGROUNDS * block->background[cell]) +
                     square(RIVALS * rivals[cell]);
    }
}

static void find_rhythm(const ecg_block *block, const int64_t *beats, int64_t count, double *scratch, rhythm *found) {
    const int64_t intervals = count - 1;
    double *middles = RESERVE(double, intervals), *values = RESERVE(double, intervals),
           *typical = RESERVE(double, intervals);
    for (int64_t at = 0; at < intervals; at++) {
        middles[at] = (double)(beats[at] + beats[at + 1]) / 2, values[at] = (double)(beats[at + 1] - beats[at]);
    }
    nearby_median(values, intervals, RHYTHM_REACH, typical);
    to_cells(middles, typical, intervals, block->cell_count, found->usual);
    for (int64_t at = 0; at < intervals; at++) values[at] = LEAST_SPREAD + fabs(values[at] / typical[at] - 1);
    nearby_quantile(values, intervals, RHYTHM_REACH, SPREAD_SHARE, typical);
    to_cells(middles, typical, intervals, block->cell_count, found->spread);
    for (int64_t cell = 0; cell < block->cell_count; cell++) {
        found->reward[cell] = RHYTHM_WEIGHT * quick_log(1 + WIDE_SPREAD / found->spread[cell]);
    }
}

void next_beats(const ecg_block *block, const beat_list *matches, const int64_t *earlier, int64_t count,
                double *scratch, beat_list *chosen) {
    const int64_t cells = block->cell_count;
    double *even = RESERVE(double, cells);
    rhythm expected;
    expected.usual = RESERVE(double, cells), expected.spread = RESERVE(double, cells),
    expected.reward = RESERVE(double, cells);
    find_even_odds(block, earlier, count, scratch, even);
    find_rhythm(block, earlier, count, scratch, &expected);

    candidate *candidates = RESERVE(candidate, block->maximum_count + matches->count);
    const double hopeless = exp(2 * HOPELESS_EVIDENCE / EVIDENCE_PER_LOG_HEIGHT);
    int64_t hopeful = 0;
    for (int64_t at = 0, match = 0; at <= block->maximum_count; at++) {
        const int64_t place = at < block->maximum_count ? block->maxima[at] : INT64_MAX;
        for (; match < matches->count && matches->places[match] < place; match++) {
            if (matches->evidence[match] <= HOPELESS_EVIDENCE) continue;
            candidates[hopeful++] =
                candidate_at(block, matches->places[match], matches->evidence[match], matches->shapes[match]);
        }
        if (place == INT64_MAX) break;
        const double power = square(block->envelope[place]);
        if (power <= hopeless * even[place / CELL_STEPS]) continue;
        double evidence = EVIDENCE_PER_LOG_HEIGHT / 2 * quick_log(power / even[place / CELL_STEPS]);
        evidence = lesser(evidence + greater(evidence - UNAMBIGUOUS_EVIDENCE, 0), MOST_EVIDENCE);
        candidates[hopeful++] = candidate_at(block, place, evidence, ANY_SHAPE);
    }
    choose_chain(candidates, hopeful, &expected, chosen);
}

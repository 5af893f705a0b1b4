#include "search_block.h"

#include "beat_tools.h"
#include "judge_beats.h"
#include "match_shape.h"
#include "matched_filter.h"
#include "overlooked_beats.h"
#include "place_peaks.h"
#include "track_beats.h"
#include "wide_beats.h"

/* Tuned on MIT-BIH. */
enum { MOST_SHAPES = 2 };                     /* in a block: the usual beat and the commonest ectopic one */
static const double LEAST_SHAPE_SHARE = 0.08; /* of the beats, that a shape needs */
static const int MOST_ROUNDS = 3;             /* of tracking */
static const double SETTLED_SHARE = 0.005;    /* tracking stops when the count of beats changes by less */
static const double SKIPPED_EVIDENCE = 4.0;   /* for a beat that was skipped: enough to pay for crowding */
static const int BEAT_EXTENT = 31;            /* steps (250 ms) on either side of a beat that stay readable */

INLINED int64_t room_in(const ecg_block *block) { return block->cell_count * CELL_STEPS / MAXIMUM_STEPS; }

static beat_list reserve_list(double **scratch, int64_t room) {
    beat_list list = {0};
    list.places = reserve(scratch, (size_t)room * sizeof(int64_t));
    list.evidence = reserve(scratch, (size_t)room * sizeof(double));
    list.shapes = reserve(scratch, (size_t)room * sizeof(int64_t));
    return list;
}

/* Merge rising places, all with the same evidence, into a list. */
static void merge_places(beat_list *list, const int64_t *places, int64_t count, double evidence, double *scratch) {
    beat_list added = reserve_list(&scratch, count);
    for (int64_t at = 0; at < count; at++) add_beat(&added, places[at], evidence, ANY_SHAPE);
    merge_beats(list, &added);
}

/* Add those of these sure beats that are not too near another. Leave just them in `places`, and return how many. */
static int64_t add_where_free(beat_list *beats, int64_t *places, int64_t count, double *scratch) {
    const int64_t reach = (int64_t)(REFRACTORY_S * STEP_RATE_HZ);
    int64_t kept = 0;
    for (int64_t at = 0, next = 0; at < count; at++) {
        while (next < beats->count && beats->places[next] < places[at] - reach) next++;
        if (next < beats->count && beats->places[next] < places[at] + reach) continue;
        if (!kept || places[at] - places[kept - 1] > reach) places[kept++] = places[at];
    }
    merge_places(beats, places, kept, MOST_EVIDENCE, scratch);
    return kept;
}

static int64_t learn_shapes(const ecg_block *block, const beat_list *beats, double *scratch, float *shapes) {
    uint8_t *examples = RESERVE(uint8_t, beats->count);
    int64_t *starts = RESERVE(int64_t, beats->count), *members = RESERVE(int64_t, beats->count), count = 0;
    pick_examples(block, beats->places, beats->count, scratch, examples);
    for (int64_t at = 0; at < beats->count; at++) {
        if (examples[at]) starts[count++] = beats->places[at] - SHAPE_STEPS / 2;
    }
    const double least_count = LEAST_SHAPE_SHARE * (double)count;
    return common_shapes(block->slope, starts, count, SHAPE_STEPS, SAME_SHAPE, least_count, members, shapes,
                         MOST_SHAPES);
}

static void match_shapes(const ecg_block *block, const beat_list *beats, const float *shapes, int64_t shape_count,
                         double *scratch, beat_list *matches) {
    beat_list found = reserve_list(&scratch, room_in(block));
    double *correlations = RESERVE(double, block->cell_count *CELL_STEPS / SEGMENT_STEPS * SHAPE_STEPS);
    correlate_noise(block, correlations);
    for (int64_t number = 0; number < shape_count; number++) {
        weigh_shape(block, correlations, shapes + number * SHAPE_STEPS, number, beats->places, beats->count, scratch,
                    &found);
        merge_beats(matches, &found);
    }
}

/* Choose the beats again, each time expecting the last ones, until their count settles. */
static void settle(const ecg_block *block, const beat_list *matches, double *scratch, beat_list *beats) {
    int64_t *earlier = RESERVE(int64_t, room_in(block));
    for (int pass = 0; pass < MOST_ROUNDS && beats->count >= 2; pass++) {
        const int64_t count = beats->count;
        memcpy(earlier, beats->places, (size_t)count * sizeof(int64_t));
        next_beats(block, matches, earlier, count, scratch, beats);
        if ((double)llabs(beats->count - count) <= SETTLED_SHARE * (double)count) break;
    }
}

/* Find the unambiguous beats, learn their shapes and rhythm, and search again. Return how many shapes there are. */
static int64_t track(const ecg_block *block, double *scratch, beat_list *beats, float *shapes) {
    first_beats(block, scratch, beats);
    if (beats->count < 2) return 0;
    /* A list for each shape, and one for the other detectors, whose beats are far apart. */
    beat_list matches = reserve_list(&scratch, (MOST_SHAPES + 1) * room_in(block));
    int64_t *wide = RESERVE(int64_t, beats->count), *found = RESERVE(int64_t, 2 * room_in(block));
    const int64_t wide_count = wide_in_bigeminy(block, beats->places, beats->count, scratch, wide);
    merge_places(beats, wide, wide_count, MOST_EVIDENCE, scratch);
    const int64_t shape_count = learn_shapes(block, beats, scratch, shapes);
    match_shapes(block, beats, shapes, shape_count, scratch, &matches);
    int64_t count = wide_in_runs(block, beats->places, beats->count, scratch, found);
    merge_places(&matches, found, count, MOST_EVIDENCE, scratch);
    merge_places(&matches, wide, wide_count, MOST_EVIDENCE, scratch);
    settle(block, &matches, scratch, beats);

    for (int pass = 0; pass < MOST_ROUNDS; pass++) {
        count = add_where_free(beats, found, find_skipped(block, beats->places, beats->count, scratch, found), scratch);
        if (!count) break;
        merge_places(&matches, found, count, SKIPPED_EVIDENCE, scratch);
        settle(block, &matches, scratch, beats);
    }
    if (beats->count > 2) {
        add_where_free(beats, found, wide_in_pauses(block, beats->places, beats->count, scratch, found), scratch);
        add_where_free(beats, found, wide_in_couplets(block, beats->places, beats->count, scratch, found), scratch);
    }
    return shape_count;
}

int64_t search_block(const ecg_block *block, double *scratch, const block_peaks *peaks) {
    float shapes[MOST_SHAPES * SHAPE_STEPS];
    beat_list tracked = reserve_list(&scratch, room_in(block));
    const int64_t shape_count = track(block, scratch, &tracked, shapes);

    uint8_t *is_t_wave = RESERVE(uint8_t, tracked.count), *familiar = RESERVE(uint8_t, tracked.count);
    find_t_waves(block, tracked.places, tracked.count, scratch, is_t_wave);
    beat_list beats = {peaks->places, tracked.evidence, tracked.shapes, 0};
    for (int64_t at = 0; at < tracked.count; at++) {
        if (!is_t_wave[at]) add_beat(&beats, tracked.places[at], tracked.evidence[at], tracked.shapes[at]);
    }
    find_tips(block, &beats, shapes, shape_count, scratch, peaks->tips, peaks->signs, familiar);
    judge_beats(block, &beats, familiar, scratch, peaks->kept, peaks->noisy);
    return beats.count;
}

int64_t find_unreadable(const ecg_block *block, const int64_t *places, const uint8_t *kept, int64_t count,
                        double *scratch, double *spans) {
    int64_t *beats = RESERVE(int64_t, count), *doubtful = RESERVE(int64_t, count), beat_count = 0;
    double *edge = spans;
    for (int64_t at = 0, last = -1; at <= count; at++) {
        const int is_end = at == count, is_first = last < 0;
        if (!is_end && !kept[at]) continue;
        if (!is_end) beats[beat_count++] = places[at];
        const int64_t start = is_first ? PADDING_STEPS : places[last] + BEAT_EXTENT;
        const int64_t stop = is_end ? block->stop : places[at] - BEAT_EXTENT, neighbours = is_first || is_end ? 1 : 2;
        const int is_hole = at > last + 1 || (double)(stop - start + 2 * BEAT_EXTENT) > SHORTEST_HOLE_S * STEP_RATE_HZ;
        /* A peak dropped at the very edge of a signal leaves no beat in doubt. */
        if (is_hole && stop - start > BEAT_EXTENT &&
            !is_pause(block, start, stop, beats + beat_count - neighbours, neighbours)) {
            *edge++ = (double)start - 0.5;
            *edge++ = is_end ? (double)(stop + PADDING_STEPS) : (double)stop - 0.5;
        }
        last = at;
    }
    const int64_t doubtful_count = find_doubtful(block, beats, beat_count, scratch, doubtful);
    for (int64_t at = 0; at < doubtful_count; at++) {
        *edge++ = (double)(beats[doubtful[at]] + QRS_STEPS);
        *edge++ = (double)(beats[doubtful[at] + 1] - QRS_STEPS);
    }
    return (edge - spans) / 2;
}

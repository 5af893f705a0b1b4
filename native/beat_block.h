/* A block of ECG as every stage of beat detection sees it. ecg/detection/beats.py gives the method.
 *
 * A step is one sample of the slope, and a place is the index of a step. Lists of places rise, and lie from
 * PADDING_STEPS to `stop`. Evidence is in natural log odds. */
#ifndef CARDIOREC_BEAT_BLOCK_H
#define CARDIOREC_BEAT_BLOCK_H

#include <stdint.h>

enum {
    STEP_RATE_HZ = 125,  /* enough for the QRS band, and quick to search */
    PADDING_STEPS = 64,  /* zeros before the first step; twice as many at least follow the last */
    CELL_STEPS = 64,     /* about half a second: the grid on which signal and noise levels are kept */
    SEGMENT_STEPS = 512, /* 4 s, over which the noise is taken as steady */
    QRS_STEPS = 16,      /* 128 ms */
    SHAPE_STEPS = 24,    /* in a learnt shape, and in its matched filter */
    ALIGNMENT_STEPS = 4, /* that a shape may slide either way */
    MAXIMUM_STEPS = 6,   /* 48 ms, half a QRS, on either side that a local maximum must top */
    LEVEL_STEPS = 256,   /* 2 s, which hold a beat even at 30 bpm */
    ANY_SHAPE = -1,      /* marks a candidate that no matched filter found */
    SCRATCH_ROWS = 44
};

static const double ROUNDING_LEVEL = 1e-4; /* a smaller slope is rounding error: the largest sample is 1e9 */
static const double REFRACTORY_S = 0.2;    /* physiology: the ventricles cannot beat again sooner */
static const double SHORTEST_HOLE_S = 2.2; /* a longer interval (under 27 bpm) is a pause or a lost signal */
static const double LONGEST_PAUSE_S = 15;  /* a longer one is taken as a lost signal */
static const double MOST_EVIDENCE = 9.0;   /* the cap, which a certain beat is given */
static const double SAME_SHAPE = 0.9;      /* the correlation from which a beat has a learnt shape */

/* A list that a stage writes needs room for one value for every MAXIMUM_STEPS of the block. A stage's
 * `scratch` holds SCRATCH_ROWS such lists of doubles. */
typedef struct {
    const float *slope; /* whole segments, and then PADDING_STEPS more */
    int64_t cell_count;
    int64_t stop;      /* the place after the last step */
    double resolution; /* a smaller envelope may be no signal at all */
    /* survey_block fills the rest. */
    float *envelope;    /* the strength of the QRS band at each step */
    double *background; /* its level between beats, in each cell */
    double *levels;     /* the height of the tallest maxima, around each LEVEL_STEPS */
    int64_t *maxima;    /* of the envelope, without the faintest */
    int64_t maximum_count;
    int64_t *waves; /* one of those maxima for each wave */
    int64_t wave_count;
} ecg_block;

typedef struct {
    int64_t *places;
    double *evidence;
    int64_t *shapes; /* the shape whose filter found each one, or ANY_SHAPE */
    int64_t count;
} beat_list;

/* Filter the slope with `length` complex taps, at most PADDING_STEPS, and find the maxima of the magnitude. */
void survey_block(ecg_block *block, const float *real_taps, const float *imaginary_taps, int64_t length,
                  double *scratch);

/* Merge the `added` beats into a list that has room for them. At the same place, an added beat comes last. */
void merge_beats(beat_list *list, const beat_list *added);

#endif

#include "place_peaks.h"

#include "beat_tools.h"

/* Tuned on MIT-BIH. */
enum {
    TIP_REACH = 7,  /* steps from the middle of the beat */
    WAVE_STEPS = 64 /* whose median is the level that deflections are taken from */
};
static const double SIMILAR = 0.75; /* correlation from which a beat takes its shape's tip, not R and S by turns */
static const double EARLIER_TIP_SHARE = 0.6; /* an R wave this tall is preferred to the S wave after it */
static const int RISE = 8;                   /* steps in which a deflection reaches its tip */
static const int TURN_REACH = 3;             /* steps on either side in which the slope changes sign */
static const double TIE_SHARE = 1e-6;        /* of the local range: breaks ties between equal samples */
static const int FLANK_REACHES = 5;          /* the trace on each side of a pacing spike, in its half widths */
static const double SPIKE_OVER_FLANKS = 3.0; /* times the range of those flanks */

INLINED double sign_of(double value) { return (value > 0) - (value < 0); }

/* Return the first step after the tip of the main deflection, from the middle of WAVE_STEPS of slope. */
static int64_t main_tip(const float *slope, double *sign) {
    enum { COUNT = 2 * TIP_REACH + 2, FIRST = WAVE_STEPS / 2 - TIP_REACH - 1 };
    double wave[WAVE_STEPS], shuffled[WAVE_STEPS], sizes[COUNT], sum = 0, largest = 0;
    for (int i = 0; i < WAVE_STEPS; i++) wave[i] = shuffled[i] = sum += slope[i];
    const double level = select_rank(shuffled, WAVE_STEPS, WAVE_STEPS / 2), *middle = wave + FIRST;
    for (int i = 0; i < COUNT; i++) {
        /* A level PQ segment above a low ST segment is far from the median too, but nothing rises to it. */
        const double height = middle[i] - level, risen = (middle[i] - middle[i - RISE]) * sign_of(height);
        sizes[i] = lesser(greater(risen, 0), fabs(height));
        largest = greater(largest, sizes[i]);
    }
    int tip = 0;
    while (tip < COUNT - 1 && (sizes[tip] < EARLIER_TIP_SHARE * largest || sizes[tip] < sizes[tip + 1])) tip++;
    *sign = sign_of(middle[tip] - level);
    return tip - TIP_REACH;
}

INLINED double turn_near(const ecg_block *block, int64_t tip, double sign) {
    const float *slope = window_at(block, tip, 2 * TURN_REACH);
    double level = 0, highest = -INFINITY;
    int last_rising = 0;
    for (int i = 0; i < 2 * TURN_REACH - 1; i++) {
        level += sign * slope[i];
        last_rising = level > highest ? i : last_rising;
        highest = greater(highest, level);
    }
    const double rising = sign * slope[last_rising], falling = sign * slope[last_rising + 1];
    const double share = rising / (fabs(rising - falling) + ROUNDING_LEVEL);
    return (double)(tip - TURN_REACH + last_rising) + lesser(greater(share, 0), 1);
}

DISPATCHED void find_tips(const ecg_block *block, const beat_list *beats, const float *shapes, int64_t shape_count,
                          double *scratch, double *tips, double *signs, uint8_t *familiar) {
    const int64_t count = beats->count;
    int64_t *owners = RESERVE(int64_t, count), *aligned = RESERVE(int64_t, count);
    for (int64_t at = 0; at < count; at++) owners[at] = ANY_SHAPE, familiar[at] = 0;
    for (int64_t number = 0; number < shape_count; number++) {
        float sum[WAVE_STEPS] = {0};
        for (int64_t at = 0; at < count; at++) {
            if (familiar[at]) continue;
            fetch_ahead(block, beats->places, count, at);
            const float *window = window_at(block, beats->places[at], SHAPE_STEPS);
            const shape_fit fit = fit_shape(window, shapes + number * SHAPE_STEPS, SHAPE_STEPS, ALIGNMENT_STEPS);
            familiar[at] = fit.likeness > SAME_SHAPE;
            if (owners[at] != ANY_SHAPE || (fit.likeness <= SIMILAR && beats->shapes[at] != number)) continue;
            owners[at] = number, aligned[at] = beats->places[at] + (fit.likeness > SIMILAR ? fit.shift : 0);
            const float *wave = window_at(block, aligned[at], WAVE_STEPS);
            for (int i = 0; i < WAVE_STEPS; i++) sum[i] += wave[i];
        }
        double sign;
        const int64_t offset = main_tip(sum, &sign);
        for (int64_t at = 0; at < count; at++) {
            if (owners[at] == number) signs[at] = sign, tips[at] = turn_near(block, aligned[at] + offset, sign);
        }
    }
    for (int64_t at = 0; at < count; at++) {
        if (owners[at] != ANY_SHAPE) continue;
        const int64_t offset = main_tip(window_at(block, beats->places[at], WAVE_STEPS), signs + at);
        tips[at] = turn_near(block, beats->places[at] + offset, signs[at]);
    }
}

void climb_to_peaks(const double *samples, int64_t size, const double *weights, int64_t blur, int64_t reach,
                    const double *signs, double *smoothed, int64_t *indexes, int64_t count) {
    for (int64_t beat = 0; beat < count; beat++) {
        const int64_t first = indexes[beat] - reach, ahead = indexes[clip(beat + BEATS_AHEAD, 0, count - 1)];
        for (int side = -1; side <= 1; side++) PREFETCH(samples + clip(ahead + side * (reach + blur), 0, size - 1));
        /* NaN fails every comparison, so a missing sample is never the best. */
        double lowest = INFINITY, highest = -INFINITY, top = -INFINITY;
        for (int64_t at = 0; at <= 2 * reach; at++) {
            double sum = 0;
            for (int64_t i = 0; i <= 2 * blur; i++) {
                sum += weights[i] * samples[clip(first + at + i - blur, 0, size - 1)];
            }
            smoothed[at] = signs[beat] * sum;
            lowest = lesser(smoothed[at], lowest), highest = greater(smoothed[at], highest);
        }
        /* Equal samples are common after a converter. The earlier one must win, however the scale rounds. */
        const double lean = TIE_SHARE * highest - TIE_SHARE * lowest;
        int64_t best = 0;
        for (int64_t at = 0; at <= 2 * reach; at++) {
            const double value = smoothed[at] - lean * (double)at;
            best = value > top ? at : best;
            top = greater(value, top);
        }
        indexes[beat] = clip(first + best, 0, size - 1);
    }
}

void measure_pacing_spikes(const double *samples, int64_t size, int64_t reach, const int64_t *peaks, double *heights,
                           int64_t count) {
    for (int64_t beat = 0; beat < count; beat++) {
        const int64_t peak = peaks[beat];
        const double before = samples[clip(peak - reach, 0, size - 1)],
                     after = samples[clip(peak + reach, 0, size - 1)];
        const double height = greater(samples[peak] - greater(before, after), lesser(before, after) - samples[peak]);
        int is_spike = 1;
        for (int side = -1; side <= 1; side += 2) {
            double lowest = INFINITY, highest = -INFINITY;
            for (int64_t away = reach; is_spike && away < (FLANK_REACHES + 1) * reach; away++) {
                const double sample = samples[clip(peak + side * away, 0, size - 1)];
                lowest = lesser(lowest, sample), highest = greater(highest, sample);
                is_spike = !isnan(sample) && height > SPIKE_OVER_FLANKS * (highest - lowest);
            }
        }
        heights[beat] = is_spike ? height : 0;
    }
}

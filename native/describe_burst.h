#include <stdint.h>

/* What the network in ecg/labelling/bursts.py weighs, by the names of its inputs. No cue depends on the ECG's unit.
 * A repeat is a correlation at the period, a fill is a mean size over a root mean square, and most others are
 * logarithms of ratios. */
typedef struct {
    /* The burst by itself: how well it repeats, and how smooth and even it is. */
    double level_repeat, slope_repeat, opposite, period, waves, length;
    double level_fill, slope_fill, sharp_fill, quickness, raggedness, drift, evenness, lull, at_limits;
    /* Beside the usual beats, and the trace around it. Without any such beat, it is compared with itself. */
    double beats_before, beats_after, height, tallest, steepness, beats_unlike, hiss, slope_misfit, sharp_misfit;
    double unrest_before, unrest_after;
} burst_cues;

/* Three rows of `count` steps of 8 ms, none NaN: the slope scaled to at most 1, the ECG without its drift, and the
 * sharp part of the slope. The burst lasts from step `first` up to `stop`, which is 21 steps or more. */
typedef struct {
    const double *slope, *level, *sharp;
    int64_t count, first, stop;
} burst_trace;

/* `raw` has the burst's own samples, in which NaN is allowed. `beats` are the steps of the usual beats, in order,
 * and may lie outside the trace. `scratch` has room for twice the trace's count. */
burst_cues describe_burst(const burst_trace *trace, const double *raw, int64_t raw_count, const int64_t *beats,
                          int64_t beat_count, double *scratch);

/* Placing each beat on the tip of its R wave. A sample that is NaN is missing. */
#include "beat_block.h"

/* Write where, between steps, the slope changes sign at each beat's tip; mains does not move that. Also write
 * the sign of that tip, and whether the beat has one of the `shape_count` rows of SHAPE_STEPS. */
void find_tips(const ecg_block *block, const beat_list *beats, const float *shapes, int64_t shape_count,
               double *scratch, double *tips, double *signs, uint8_t *familiar);

/* Move each of `count` indexes up to `reach` either way, to the extreme of the `size` samples as smoothed by
 * 2 * blur + 1 weights. `smoothed` is scratch for 2 * reach + 1 values. */
void climb_to_peaks(const double *samples, int64_t size, const double *weights, int64_t blur, int64_t reach,
                    const double *signs, double *smoothed, int64_t *indexes, int64_t count);

/* Write how far each of `count` peaks stands out from the samples `reach` away, if it is so much taller than its
 * flanks that it must be a pacemaker's spike. Else write 0. */
void measure_pacing_spikes(const double *samples, int64_t size, int64_t reach, const int64_t *peaks, double *heights,
                           int64_t count);

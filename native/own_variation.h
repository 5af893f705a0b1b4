#include <stdint.h>

enum { PHASES = 32 };

/* Take out of `residual` what varies at the same phase of every cycle. That is the heart's doing, since noise
 * does not keep time with the beats.
 *
 * Cycles are as in cycle_distances, and `firsts` and `weights` come from weigh_cycles. A cycle has PHASES bins
 * of `step` samples, the first `lead` bins before its peak. Its noise is the mean power of those of its bins that
 * lie within it and more than `qrs` bins from the peak; bins outside the cycle count as that noise.
 * The heart's variance in a bin is the square of the window's weighted mean RMS there, which one burst moves
 * little, less `margin` times the harmonic mean of that over the bins. Each bin loses the share
 * variance / (variance + noise), with straight lines between the bins' middles.
 * `least` is above zero, and added to every power. `scratch` holds PHASES + 1 numbers for each cycle. */
void spare_own_variation(float *residual, const int64_t *peaks, const int64_t *before, const int64_t *after,
                         int64_t count, const int64_t *firsts, const float *weights, int64_t width, int64_t step,
                         int64_t lead, int64_t qrs, float margin, float least, float *scratch);

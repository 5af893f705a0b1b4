#include <stdint.h>

typedef struct {
    double lowest, highest; /* of the finite samples; infinite, and the wrong way round, if there are none */
    int64_t missing;        /* how many samples are not finite */
} sample_extent;

sample_extent find_extent(const double *samples, int64_t count);

/* Copy the samples, with straight lines across those that are not finite and level ones at the ends. If none
 * is finite, write zeros. */
void bridge_samples(const double *samples, int64_t count, double *bridged);

/* Write the steps between `count` + 1 values of the `size` samples, low-passed and taken every `step` samples.
 *
 * Value k is the dot product of the samples from floor(k * step) - (length / 2 - 1) on with one of `phases`
 * rows of `length` taps, chosen by the fraction of k * step. `length` is a multiple of 4, and the end samples
 * go on for ever. The sums are in double, so an offset far larger than the signal costs no precision. */
void resample_slope(const double *samples, int64_t size, double step, const double *taps, int64_t phases,
                    int64_t length, float *slope, int64_t count);

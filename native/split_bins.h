#include <stdint.h>

/* Write what each of the lowest `bins` frequency bins passes of `source`, as rows of `count`.
 *
 * Output n is from source[n] to source[n + length - 1], under a Hann window and with zero phase at the middle.
 * Bin 0 is halved, so that all the bins of a signal would add up to it. `length` is even, and `bins` is 1 or more.
 * A sliding Fourier transform makes the cost independent of `length`. `scratch` holds 4 * (bins + 1) numbers. */
void split_bins(const float *source, int64_t count, int64_t length, int64_t bins, double *scratch, float *parts);

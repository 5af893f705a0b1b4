#include "split_bins.h"

#include <math.h>

#include "dispatch.h"

static const double TURN = 6.283185307179586;

DISPATCHED void split_bins(const float *source, int64_t count, int64_t length, int64_t bins, double *scratch,
                           float *parts) {
    double *restrict real = scratch, *restrict imaginary = real + bins + 1;
    double *restrict cosines = imaginary + bins + 1, *restrict sines = cosines + bins + 1;
    for (int64_t bin = 0; bin <= bins; bin++) {
        real[bin] = imaginary[bin] = 0;
        cosines[bin] = cos(TURN * (double)bin / (double)length);
        sines[bin] = sin(TURN * (double)bin / (double)length);
    }
    /* The window starts empty, and is whole from n = 0 on. */
    for (int64_t n = 1 - length; n < count; n++) {
        const double change = ((double)source[n + length - 1] - (n > 0 ? source[n - 1] : 0)) / (double)length;
        for (int64_t bin = 0; bin <= bins; bin++) {
            const double moved = real[bin] + change;
            real[bin] = moved * cosines[bin] - imaginary[bin] * sines[bin];
            imaginary[bin] = moved * sines[bin] + imaginary[bin] * cosines[bin];
        }
        if (n < 0) continue;
        /* The Hann window mixes each bin with its neighbours, and timing from the middle flips the odd ones. */
        parts[n] = (float)((real[0] - real[1]) / 2);
        for (int64_t bin = 1; bin < bins; bin++) {
            const float part = (float)(real[bin] - (real[bin - 1] + real[bin + 1]) / 2);
            parts[bin * count + n] = bin % 2 ? -part : part;
        }
    }
}

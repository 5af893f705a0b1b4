#include "running_quantile.h"

#include <math.h>

#include "dispatch.h"

enum { LANES = 8 }; /* parts of the row that are worked side by side */
typedef double lanes[LANES];

DISPATCHED void running_quantile(const double *values, int64_t count, int64_t reach, double share, double *scratch,
                                 double *output) {
    if (count < 1) return;
    if (reach > count - 1) reach = count - 1;
    const int64_t length = 2 * reach + 1, part = (count + LANES - 1) / LANES, last = count - 1;
    const int64_t rank = (int64_t)rint(2 * (double)reach * share);
    /* Each window twice: as a ring in order of arrival, and sorted with an infinity on top. */
    lanes *ring = (lanes *)scratch, *sorted = ring + length;
    for (int64_t i = 0; i < (2 * length + 1) * LANES; i++) scratch[i] = INFINITY;

    for (int64_t step = 0, slot = 0; step < part + length - 1; step++, slot = slot + 1 < length ? slot + 1 : 0) {
        lanes leaving, entering, below;
        for (int lane = 0; lane < LANES; lane++) {
            int64_t at = lane * part + step - reach;
            at = at > last ? 2 * last - at : at;
            at = at < 0 ? -at : at;
            entering[lane] = values[at > last ? last : at];
        }
        for (int lane = 0; lane < LANES; lane++) {
            leaving[lane] = ring[slot][lane], ring[slot][lane] = entering[lane], below[lane] = -INFINITY;
        }
        /* Swap one value for the other. Each rank takes from a neighbour, with no search. */
        for (int64_t i = 0; i < length; i++) {
#pragma omp simd
            for (int lane = 0; lane < LANES; lane++) {
                const double own = sorted[i][lane], above = sorted[i + 1][lane];
                const double kept = own < leaving[lane] ? own : above;
                const double raised = below[lane] > entering[lane] ? below[lane] : entering[lane];
                sorted[i][lane] = raised < kept ? raised : kept;
                below[lane] = kept;
            }
        }
        if (step < length - 1) continue;
        for (int64_t lane = 0, at = step - length + 1; lane < LANES && at < count; lane++, at += part) {
            output[at] = sorted[rank][lane];
        }
    }
}

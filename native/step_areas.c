#include "step_areas.h"

#include <math.h>

static double known(double sample) { return isnan(sample) ? 0 : sample; }

static double within(double place, double last) { return place < 0 ? 0 : place < last ? place : last; }

void step_areas(const double *samples, int64_t count, const double *starts, int64_t beats, double step,
                int64_t length, double *edges, float *rows) {
    const double last = (double)count - 1e-6;
    for (int64_t beat = 0; beat < beats; beat++, rows += length) {
        int64_t at = (int64_t)within(starts[beat], last);
        double area = 0; /* up to sample `at` */
        for (int64_t edge = 0; edge < length + 2; edge++) {
            const double place = within(starts[beat] + (double)edge * step, last);
            for (; at < (int64_t)place; at++) area += known(samples[at]);
            edges[edge] = area + (place - (double)at) * known(samples[at]);
        }
        for (int64_t column = 0; column < length; column++)
            rows[column] = (float)((edges[column + 2] - edges[column]) - (edges[2] - edges[0]));
    }
}

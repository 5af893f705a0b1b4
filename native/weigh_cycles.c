#include "weigh_cycles.h"

#include <math.h>

#include "dispatch.h"
#include "dot.h"
#include "mean_cycles.h"

enum { PADDED = (MOST_CYCLES + DOT_LANES - 1) / DOT_LANES * DOT_LANES };
static const float TILT_DAMPING = 0.02f; /* added to the variance of t, so that a few close cycles give no tilt */
static const float LEAST_TILT = 0.01f;   /* keeps every weight above zero */

static inline float positive_part(float value) { return (value + fabsf(value)) / 2; }

DISPATCHED void weigh_cycles(const double *times, const float *qualities, const float *shapes, int64_t points,
                             const float *shape_scales, const float *st_levels, const float *st_scales,
                             int64_t count, const int64_t *firsts, int64_t width, float *weights) {
    float ones[PADDED], row[PADDED] = {0}, apart[PADDED] = {0}, squares[PADDED] = {0};
    for (int member = 0; member < PADDED; member++) ones[member] = 1;

    for (int64_t k = 0; k < count; k++, weights += width) {
        const int64_t first = firsts[k];
        float unlike[PADDED] = {0};
        for (int64_t point = 0; point < points; point++) {
            const float *values = shapes + point * count;
            for (int64_t member = 0; member < width; member++) {
                const float difference = values[first + member] - values[k];
                unlike[member] += difference * difference;
            }
        }
        for (int64_t member = 0; member < width; member++) {
            const float shape = unlike[member] / (shape_scales[k] * shape_scales[k]);
            const float st = (st_levels[first + member] - st_levels[k]) / st_scales[k], shift = 1 + st * st;
            apart[member] = (float)(times[first + member] - times[k]);
            squares[member] = apart[member] * apart[member];
            row[member] = qualities[first + member] * positive_part(1 - squares[member]) *
                          positive_part(1 - shape) * (1 + shape) / (shift * shift);
        }

        const float total = dot(row, ones, PADDED), centre = dot(row, apart, PADDED) / total;
        const float slope = centre / (dot(row, squares, PADDED) / total - centre * centre + TILT_DAMPING);
        for (int64_t member = 0; member < width; member++)
            row[member] *= LEAST_TILT + positive_part(1 - slope * (apart[member] - centre));
        const float scale = 1 / dot(row, ones, PADDED);
        for (int64_t member = 0; member < width; member++) weights[member] = scale * row[member];
    }
}

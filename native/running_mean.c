#include "running_mean.h"

#include "dispatch.h"

DISPATCHED
void running_mean(const float *rows, int64_t count, int64_t width, int64_t reach, double *sums, float *means) {
    for (int64_t column = 0; column < width; column++) sums[column] = 0;
    int64_t first = 0, stop = 0; /* the rows in `sums` */
    for (int64_t row = 0; row < count; row++, means += width) {
        for (; stop < count && stop <= row + reach; stop++)
            for (int64_t column = 0; column < width; column++) sums[column] += rows[stop * width + column];
        for (; first < row - reach; first++)
            for (int64_t column = 0; column < width; column++) sums[column] -= rows[first * width + column];
        const double share = 1 / (double)(stop - first);
        for (int64_t column = 0; column < width; column++) means[column] = (float)(sums[column] * share);
    }
}

#include "typical_row.h"

#include "dispatch.h"

/* Leave the lower of each pair in `low`, and the higher in `high`. */
static inline void order_pairs(double *restrict low, double *restrict high, int64_t width) {
    for (int64_t column = 0; column < width; column++) {
        const double one = low[column], other = high[column];
        low[column] = one < other ? one : other;
        high[column] = other < one ? one : other;
    }
}

DISPATCHED
void typical_row(const double *rows, int64_t count, int64_t width, double *sorted, double *typical) {
    for (int64_t row = 0; row < count; row++, rows += width) {
        double sum = 0, *entering = sorted + row * width;
        for (int64_t column = 0; column < width; column++) sum += rows[column];
        const double level = sum / (double)width;
        for (int64_t column = 0; column < width; column++) entering[column] = rows[column] - level;
    }
    /* Batcher's odd-even merge sort makes the same comparisons for any values, so all columns sort at once. */
    for (int64_t run = 1; run < count; run *= 2)
        for (int64_t apart = run; apart >= 1; apart /= 2)
            for (int64_t first = apart % run; first + apart < count; first += 2 * apart)
                for (int64_t low = first; low < first + apart && low + apart < count; low++)
                    if ((low ^ (low + apart)) < 2 * run) /* both lie in the two runs being merged */
                        order_pairs(sorted + low * width, sorted + (low + apart) * width, width);

    const int64_t quarter = (count + 1) / 4;
    for (int64_t column = 0; column < width; column++) typical[column] = 0;
    for (int64_t row = quarter; row < count - quarter; row++)
        for (int64_t column = 0; column < width; column++) typical[column] += sorted[row * width + column];
    for (int64_t column = 0; column < width; column++) typical[column] /= (double)(count - 2 * quarter);
}

#include "box_fluctuations.h"

void box_fluctuations(const double *profile, int64_t count, int64_t smallest, int64_t largest,
                      double *mean_squares) {
    for (int64_t size = smallest; size <= largest; size++) {
        const double length = (double)size, spread = length * (length * length - 1) / 12;
        const int64_t covered = count - count % size;
        double total = 0;
        for (const double *box = profile; box < profile + covered; box += size) {
            double sum = 0, moment = 0, squares = 0;
            for (int64_t i = 0; i < size; i++) {
                /* From the box's first value, so that a profile far from zero loses no digits. */
                const double value = box[i] - box[0];
                sum += value;
                moment += value * ((double)i - (length - 1) / 2);
                squares += value * value;
            }
            total += squares - sum * sum / length - moment * moment / spread;
        }
        mean_squares[size - smallest] = total / (double)covered;
    }
}

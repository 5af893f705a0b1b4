#include "count_matches.h"

#include <math.h>

#include "dispatch.h"

DISPATCHED void count_matches(const double *first, const double *second, const double *third, int64_t count,
                              double radius, int64_t *matches) {
    int64_t of_two = 0, of_three = 0, stop = 0;
    for (int64_t i = 0; i < count; i++) {
        while (stop < count && first[stop] - first[i] <= radius) stop++;
        for (int64_t j = i + 1; j < stop; j++) {
            const int64_t near = fabs(second[j] - second[i]) <= radius;
            of_two += near;
            of_three += near & (fabs(third[j] - third[i]) <= radius);
        }
    }
    matches[0] = of_two;
    matches[1] = of_three;
}

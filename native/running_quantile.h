#ifndef CARDIOREC_RUNNING_QUANTILE_H
#define CARDIOREC_RUNNING_QUANTILE_H

#include <stdint.h>

enum { QUANTILE_SCRATCH = 32 };

/* Write a quantile of each of `count` values, none NaN, and its `reach` neighbours on either side. The values
 * are mirrored at the ends, and a longer reach is cut to count - 1. `scratch` holds QUANTILE_SCRATCH * (reach
 * + 1) values. */
void running_quantile(const double *values, int64_t count, int64_t reach, double share, double *scratch,
                      double *output);

#endif

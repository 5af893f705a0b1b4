#include <stdint.h>

/* Write `signal` less the smooth line that best follows signal - means (Whittaker's smoother).
 *
 * A sample's weight is its `cover` squared, plus `least`; weights are above zero. Groups of `step` samples give one
 * knot each, the last perhaps from fewer, with straight lines between. The knots minimise their weighted squared
 * errors plus `stiffness` times their squared second differences. `scratch` holds three numbers for each knot. */
void subtract_baseline(const float *signal, const float *means, const float *cover, int64_t count, float least,
                       int64_t step, double stiffness, double *scratch, float *levelled);

#include <stdint.h>

enum { SINC_REACH = 16, SINC_PHASES = 16 };

/* Write a curve's values at the `size` rising times `at_s`. It is level before its first time and after its last.
 *
 * `time_s` has `count` rising times, at least one, and `numbers` the rising beat number of each, from zero.
 * `filled` has a value for every beat, after SINC_REACH - 1 of padding and before SINC_REACH. `taps` has a row of
 * 2 * SINC_REACH for each of the SINC_PHASES + 1 fractions of a beat from 0 to 1. */
void read_beat_curve(const double *time_s, const double *numbers, int64_t count, const double *filled,
                     const double *taps, const double *at_s, int64_t size, double *values);

#include <stdint.h>

/* Read lines of `width` numbers, and return how many lines there are, or 0 unless all are plain. A plain number
 * has an optional minus sign, up to 19 digits with an optional point between two of them, and an optional
 * exponent. Its digits and its power of ten are both exact as doubles, so it is rounded as strtod would.
 * The `length` bytes of `text` end with a newline, which `separator` is not. `numbers` has room for length / 2. */
int64_t read_plain_rows(const char *text, int64_t length, int64_t width, char separator, double *numbers);

#include "decimal_cells.h"

#include <float.h>
#include <math.h>

static void write_digits(char *text, uint64_t digits, int decimals) {
    char backwards[CELL_BYTES];
    int length = 0;
    for (; digits || length <= decimals; digits /= 10) backwards[length++] = (char)('0' + digits % 10);
    while (length) {
        if (length == decimals) *text++ = '.';
        *text++ = backwards[--length];
    }
}

void write_decimal_cells(const double *values, int64_t count, int is_fixed, char *text, uint8_t *skipped) {
    for (int64_t i = 0; i < count; i++, text += CELL_BYTES) {
        const double size = fabs(values[i]);
        const int is_plain = is_fixed ? size < 1e10 : size == 0 || (size >= 1e-4 && size < 9999999);
        skipped[i] = isfinite(size) != 0;
        if (!is_plain) continue;

        int decimals = is_fixed ? 4 : 0;
        double power = is_fixed ? 1e4 : 1;
        for (; !is_fixed && size > 0 && size * power < 1e6; power *= 10) decimals++;
        const double scaled = size * power;
        uint64_t digits = (uint64_t)scaled;
        const double past_half = scaled - (double)digits - 0.5;
        if (fabs(past_half) <= DBL_EPSILON * scaled) continue;

        digits += past_half > 0;
        for (; !is_fixed && decimals && digits % 10 == 0; digits /= 10) decimals--;
        char *end = text;
        if (signbit(values[i])) *end++ = '-';
        write_digits(end, digits, decimals);
        skipped[i] = 0;
    }
}

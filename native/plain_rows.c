#include "plain_rows.h"

#include <stddef.h>

enum { MOST_DIGITS = 19, MOST_EXPONENT_DIGITS = 3, LARGEST_POWER = 22 };
static const double POWERS[LARGEST_POWER + 1] = {1e0,  1e1,  1e2,  1e3,  1e4,  1e5,  1e6,  1e7,
                                                 1e8,  1e9,  1e10, 1e11, 1e12, 1e13, 1e14, 1e15,
                                                 1e16, 1e17, 1e18, 1e19, 1e20, 1e21, 1e22};

/* Append the digits at `*text` to `*whole`, move past them, and return how many there were. */
static int64_t take_digits(const char **text, uint64_t *whole) {
    const char *first = *text;
    for (; **text >= '0' && **text <= '9'; ++*text) *whole = 10 * *whole + (uint64_t)(**text - '0');
    return *text - first;
}

/* Return where the number ends, or NULL if it is not plain. */
static const char *read_number(const char *text, double *number) {
    const int is_negative = *text == '-';
    text += is_negative;
    uint64_t digits = 0;
    const int64_t before = take_digits(&text, &digits);
    int64_t after = 0;
    if (*text == '.') {
        text++;
        after = take_digits(&text, &digits);
        if (!after) return NULL;
    }
    if (!before || before + after > MOST_DIGITS || digits > UINT64_C(1) << 53) return NULL;

    int64_t power = -after;
    if (*text == 'e' || *text == 'E') {
        const int is_small = *++text == '-';
        text += is_small || *text == '+';
        uint64_t exponent = 0;
        const int64_t length = take_digits(&text, &exponent);
        if (!length || length > MOST_EXPONENT_DIGITS) return NULL;
        power += is_small ? -(int64_t)exponent : (int64_t)exponent;
    }
    if (power < -LARGEST_POWER || power > LARGEST_POWER) return NULL;
    const double whole = (double)(int64_t)digits;
    const double size = power < 0 ? whole / POWERS[-power] : whole * POWERS[power];
    *number = is_negative ? -size : size;
    return text;
}

int64_t read_plain_rows(const char *text, int64_t length, int64_t width, char separator, double *numbers) {
    int64_t rows = 0;
    for (const char *end = text + length; text < end; rows++)
        for (int64_t column = 0; column < width; column++, numbers++, text++) {
            text = read_number(text, numbers);
            if (!text || *text != (column + 1 < width ? separator : '\n')) return 0;
        }
    return rows;
}

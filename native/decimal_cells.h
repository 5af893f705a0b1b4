#include <stdint.h>

enum { CELL_BYTES = 24 }; /* room for any cell that the kernel writes */

/* Write `count` values as "%.4f" would if `is_fixed`, else as "%.7g", one every CELL_BYTES of `text`, which
 * starts as zeros. A cell is left empty for NaN and infinity; and, with `skipped` set, for a value that needs
 * an exponent or lies so near halfway that only exact arithmetic can round it. */
void write_decimal_cells(const double *values, int64_t count, int is_fixed, char *text, uint8_t *skipped);

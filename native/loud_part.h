#include <stdint.h>

enum { OCTAVE_GUARD = 8 };

/* Replace `values` by their loud part: each octave, as far as it stands above its quiet power.
 *
 * The octaves are the `octaves` levels of a Laplacian pyramid, highest first, with cubic interpolation and zeros
 * past the ends. What lies below the last stays whole. Octave n is cut into blocks of blocks[n] of its samples,
 * whose powers are smoothed by 1, 2, 1. Its gain is power / (power + quiet[n]), with straight lines between
 * the blocks' middles.
 *
 * blocks[n] is a power of two, from 2 up, and divides count / 2^n. `values` has OCTAVE_GUARD zeros before it and after its
 * `count` numbers. `scratch` holds count + 2 * OCTAVE_GUARD * octaves numbers. */
void loud_part(float *values, int64_t count, int64_t octaves, const int64_t *blocks, const float *quiet,
               float *scratch);

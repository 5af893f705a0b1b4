/* Wide ventricular beats: tall in the trace, but as faint as T waves in the QRS band.
 *
 * Each detector takes two beats or more, writes the places of further ones, and returns how many. */
#include "beat_block.h"

/* Fast runs of one shape, as in ventricular tachycardia. They fill the background, so height says nothing. */
int64_t wide_in_runs(const ecg_block *block, const int64_t *beats, int64_t count, double *scratch, int64_t *found);

/* Tall waves between the beats that have an opposite T wave, and recur alike. */
int64_t wide_in_bigeminy(const ecg_block *block, const int64_t *beats, int64_t count, double *scratch, int64_t *found);

/* Tall waves where a beat is missing, unless the beats before have them too. */
int64_t wide_in_pauses(const ecg_block *block, const int64_t *beats, int64_t count, double *scratch, int64_t *found);

/* Tall waves that have the shape of the faint beat after them. */
int64_t wide_in_couplets(const ecg_block *block, const int64_t *beats, int64_t count, double *scratch, int64_t *found);

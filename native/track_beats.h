/* Choosing the likeliest chain of peaks: the one with the most evidence, less the cost of its intervals. */
#include "beat_block.h"

/* Choose among the envelope's maxima by height alone, knowing only that beats are not crowded. */
void first_beats(const ecg_block *block, double *scratch, beat_list *chosen);

/* Choose again, among those maxima and the `matches` that other detectors found. Expect the height of the two or
 * more `earlier` beats, and their rhythm as strongly as it is steady. The matches fill three lists at most. */
void next_beats(const ecg_block *block, const beat_list *matches, const int64_t *earlier, int64_t count,
                double *scratch, beat_list *chosen);

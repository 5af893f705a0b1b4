/* Telling heartbeats from what only looks like them. Each call writes a flag for each of `count` peaks. */
#include "beat_block.h"

/* Mark the peaks, two or more, from which to learn the heart's shapes. */
void pick_examples(const ecg_block *block, const int64_t *places, int64_t count, double *scratch, uint8_t *examples);

/* Mark the peaks that follow a sharper one at a T wave's delay, cycle after cycle. An early ventricular beat
 * does that too, but has a T wave of its own. */
void find_t_waves(const ecg_block *block, const int64_t *places, int64_t count, double *scratch, uint8_t *found);

/* Mark the beats to keep, and those in so much noise that some will be wrong. `familiar` marks the beats that
 * have one of the learnt shapes. */
void judge_beats(const ecg_block *block, const beat_list *beats, const uint8_t *familiar, double *scratch,
                 uint8_t *kept, uint8_t *noisy);

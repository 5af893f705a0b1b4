/* The stages of beat detection in their order. One call runs them all, so that threads seldom need the GIL. */
#include "beat_block.h"

/* The peaks that may be beats. Each column is one of the block's lists. */
typedef struct {
    int64_t *places;
    double *tips, *signs;  /* see find_tips */
    uint8_t *kept, *noisy; /* see judge_beats */
} block_peaks;

/* Search a block that has been surveyed. Return how many peaks there are. */
int64_t search_block(const ecg_block *block, double *scratch, const block_peaks *peaks);

/* Write a start and a stop, in steps, for each stretch in which a beat could have been missed, and return how many
 * stretches. They are out of order and may overlap. One peak at least is `kept`. */
int64_t find_unreadable(const ecg_block *block, const int64_t *places, const uint8_t *kept, int64_t count,
                        double *scratch, double *spans);

/* The detector that sees a learnt shape deep in noise. */
#include "beat_block.h"

/* Write a row of SHAPE_STEPS lagged products for each segment of the block: the noise's autocorrelation there.
 * The rows are positive definite. */
void correlate_noise(const ecg_block *block, double *correlations);

/* Filter each segment with the taps that answer 1 to the shape and let through the least of its noise. List the
 * maxima of the output in `found`, marked with `number`, and weighed by how the `beats` show that shape. */
void weigh_shape(const ecg_block *block, const double *correlations, const float *shape, int64_t number,
                 const int64_t *beats, int64_t count, double *scratch, beat_list *found);

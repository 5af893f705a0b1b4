/* A second look, for the ways in which a chain of peaks can be steady and yet wrong. It can take every second
 * or third beat of a fast heart, or follow tall spikes and pass over small beats.
 *
 * Each search writes a list and returns its length. A look-alike is a wave between two of the `beats` that has the
 * shape of either. */
#include "beat_block.h"

/* List the places of the look-alikes that divide one interval after another into halves or thirds. Each may be
 * listed twice, so the list needs twice the usual room. */
int64_t find_skipped(const ecg_block *block, const int64_t *beats, int64_t count, double *scratch, int64_t *found);

/* List the numbers of the intervals that hold waves as good as their beats. Those of ventricular fibrillation
 * are look-alikes. A footfall on every other beat is tall, and halfway. */
int64_t find_doubtful(const ecg_block *block, const int64_t *beats, int64_t count, double *scratch, int64_t *found);

/* List the places of tall peaks through which small, sharp beats keep their own time. Conducted beats keep their
 * distance from the P waves, ventricular ones their coupling, and those of a complete block their own pace.
 * Spikes keep none of these. */
int64_t find_spikes(const ecg_block *block, double *scratch, int64_t *found);

/* Tell whether the trace from `start` to `stop` is a pause of the heart: alive, quiet beside its one or two
 * `neighbours`, and with no small beats. A saturated amplifier is quiet too, but drifts far. */
int is_pause(const ecg_block *block, int64_t start, int64_t stop, const int64_t *neighbours, int64_t count);

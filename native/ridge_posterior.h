#include <stdint.h>

/* The forward-backward algorithm of a hidden Markov model. `likelihood` and `posterior` have `steps` rows of
 * `states`; each row of `posterior` sums to 1. `moves[from * states + to]` is the chance of a move, and
 * `moves_back` is its transpose. Likelihoods and moves are above 1e-12, and each row of likelihoods peaks
 * near 1, so that nothing underflows. `work` has room for 2 * states. */
void ridge_posterior(const float *likelihood, int64_t steps, int64_t states, const float *moves,
                     const float *moves_back, float *work, float *posterior);

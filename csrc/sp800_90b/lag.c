/* 6.3.8: predict the sample from 1 to 128 places back, and follow the best lag.
 *
 * The winner is the greatest lag among those that were just right and now have the best score. So
 * each lag gets a key, score * LAGS + lag - 1, and a step is one vector maximum. To fit 16 bits, a
 * key holds the score relative to the best at the start of a short round. A lag that is more than
 * a round behind cannot catch up within it, so its deficit is clipped.
 */
#include "scoring.h"

/* The greatest key is (BEHIND + ROUND) * LAGS + LAGS - 1 = 2^15 - 1. */
enum { LAGS = 128, ROUND = 127, BEHIND = ROUND + 1 };

/* Element j of each array is for lag LAGS - j, which is the order of the samples in memory. */
static inline int16_t credit(int16_t *restrict keys, const uint16_t *restrict past, size_t count,
                             uint16_t sample)
{
    int16_t best = 0;
    for (size_t j = 0; j < count; j++) {
        int16_t hit = (int16_t)-(past[j] == sample);
        keys[j] = (int16_t)(keys[j] + (hit & LAGS));
        int16_t candidate = keys[j] & hit;
        best = candidate > best ? candidate : best;
    }
    return best;
}

est_score est_lag(const uint16_t *samples, size_t length)
{
    uint32_t scores[LAGS] = {0};
    size_t lag = 1;
    tally t = {0};
    for (size_t i = 1; i < length;) {
        int16_t keys[LAGS], first_keys[LAGS];
        for (size_t j = 0; j < LAGS; j++) {
            uint32_t deficit = scores[LAGS - lag] - scores[j];
            size_t standing = deficit < BEHIND ? BEHIND - deficit : 0;
            keys[j] = first_keys[j] = (int16_t)(standing * LAGS + LAGS - 1 - j);
        }
        int lead = BEHIND;
        for (size_t end = i + ROUND < length ? i + ROUND : length; i < end; i++) {
            tally_add(&t, samples[i - lag] == samples[i]);
            int best = i >= LAGS ? credit(keys, samples + i - LAGS, LAGS, samples[i])
                                 : credit(keys + LAGS - i, samples, i, samples[i]);
            if (best / LAGS >= lead) {
                lead = best / LAGS;
                lag = (size_t)(best % LAGS + 1);
            }
        }
        for (size_t j = 0; j < LAGS; j++)
            scores[j] += (uint32_t)(keys[j] - first_keys[j]) / LAGS;
    }
    return t.score;
}

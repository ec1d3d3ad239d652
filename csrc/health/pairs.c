/* Autocorrelation, with a law that is exact whatever the bias.
 *
 * Read n bits in steps of `lag`, going back to the next start at the end. Given that k are ones,
 * an independent source makes every order equally likely, so the number of neighbouring ones is
 * hypergeometric. That is a sum of independent indicators, and so is a sum over windows and
 * contexts, which lets Bennett's inequality bound both tails.
 */
#include <math.h>

#include "../vectors/vectors.h"

INLINE uint64_t pairs_by_words(const uint8_t *in, uint64_t at, uint64_t end, uint64_t lag)
{
    uint64_t pairs = 0;
    for (; at + lag < end; at += 64)
        pairs += popcount(word_before(in, at, end) & word_before(in, at + lag, end));
    return pairs;
}

FAST uint64_t pairs_by_words_fast(const uint8_t *in, uint64_t at, uint64_t end, uint64_t lag)
{
    return pairs_by_words(in, at, end, lag);
}

/* Needs 1 <= lag < span.count. */
bl_pairs bl_count_pairs(const uint8_t *in, bl_span span, uint64_t ones, uint64_t lag, bl_path path)
{
    uint64_t (*by_words)(const uint8_t *, uint64_t, uint64_t, uint64_t) =
        path >= BL_AVX2 ? pairs_by_words_fast : pairs_by_words;
    uint64_t at = span.start, end = span.start + span.count, pairs = 0;
    /* Vectors take as many pairs as they can, from the first whole byte on. */
    uint64_t aligned = (at + 7) / 8 * 8;
    if (aligned + lag + PAIRS_STEP < end) {
        uint64_t steps = (end - aligned - lag - 1) / PAIRS_STEP;
        pairs = by_words(in, at, aligned + lag, lag);
        pairs += loops_of(path)->pairs(in + aligned / 8, lag, steps);
        at = aligned + steps * PAIRS_STEP;
    }
    pairs += by_words(in, at, end, lag);
    /* The steps from the end of one pass to the start of the next. */
    uint64_t last_row = (span.count - 1) / lag * lag;
    for (uint64_t pass = 0; pass + 1 < lag; pass++) {
        uint64_t last = last_row + pass < span.count ? last_row + pass : last_row + pass - lag;
        pairs += bit_at(in, span.start + last) & bit_at(in, span.start + pass + 1);
    }
    double n = (double)span.count, k = (double)ones, mean = k * (k - 1) / n;
    return (bl_pairs){(double)pairs - mean, mean * (n - k) * (n - k + 1) / (n * (n - 1)),
                      k * (n - k) / n};
}

/* -ln of Bennett's bound on an excess this far beyond the tolerated correlation, on one side. */
double bl_pairs_evidence(bl_pairs pairs, double tolerance)
{
    double beyond = fabs(pairs.excess) - tolerance * pairs.unit;
    if (beyond <= 0 || pairs.variance <= 0)
        return 0;
    return (pairs.variance + beyond) * log1p(beyond / pairs.variance) - beyond;
}

/* A gross correlation at any far lag, in every window: a frame sent twice, or a buffer half stale.
 *
 * Judging a thousand lags on whole windows would cost more than all the other tests. So the head of
 * each window only picks suspects, and the exact test of pairs.c judges those.
 */
#include <math.h>

#include "../vectors/vectors.h"

/* In 2,048 bits a correlation of 0.25 stands 11 standard deviations out, and a suspect 4.5. */
#define HEAD_WORDS 32
#define SUSPECT 4.5
#define LAG_WORDS (BL_SURVEY_LAG / 64 + 1)

INLINE void screen(bl_finding *finding, double evidence, double tolerance, const uint8_t *in,
                   uint64_t count, bl_path path)
{
    uint64_t words = smaller(HEAD_WORDS, count / 128), lags = smaller(BL_SURVEY_LAG, count / 4);
    uint64_t ones = count_ones(in, (bl_span){0, count});
    uint32_t both[64 * LAG_WORDS];
    loops_of(path)->lagged_pairs(both, in, words, lags / 64 + 1);
    double strongest = evidence;
    /* Pairs of ones, less what each side's own count of ones explains. */
    double p = (double)ones / (double)count, n = 64.0 * (double)words;
    double near_excess = both[0] - n * p, spread = SUSPECT * sqrt(n) * p * (1 - p);
    int far_ones = (int)both[0];
    for (uint64_t first = 0; first <= lags; first += 8) {
        unsigned leaving = in[first / 8], entering = in[first / 8 + 8 * words];
        /* Over eight lags the far count moves by seven at most, which rarely matters. */
        double centre = p * (far_ones + near_excess), sure = spread - 7 * p;
        int low = (int)ceil(centre - sure), high = (int)floor(centre + sure), doubt = 0;
#pragma GCC unroll 1 /* which leaves it to the vectoriser */
        for (unsigned i = 0; i < 8; i++)
            doubt |= ((int)both[first + i] < low) | ((int)both[first + i] > high);
        for (uint64_t lag = first + !first; doubt && lag <= smaller(lags, first + 7); lag++) {
            uint64_t passed = low_mask(lag - first);
            int moved = (int)popcount(entering & passed) - (int)popcount(leaving & passed);
            if (fabs(both[lag] - p * (far_ones + moved + near_excess)) <= spread)
                continue;
            bl_pairs pairs = bl_count_pairs(in, (bl_span){0, count}, ones, lag, path);
            double found = bl_pairs_evidence(pairs, tolerance);
            if (found > strongest) {
                strongest = found;
                *finding = (bl_finding){1, 0, 1, lag, pairs.excess / pairs.unit, 0};
            }
        }
        far_ones += (int)popcount(entering) - (int)popcount(leaving);
    }
}

FAST void screen_fast(bl_finding *finding, double evidence, double tolerance, const uint8_t *in,
                      uint64_t count, bl_path path)
{
    screen(finding, evidence, tolerance, in, count, path);
}

void bl_echo_test(bl_finding *finding, double evidence, double tolerance, uint64_t window,
                  const uint8_t *in, uint64_t count, bl_path path)
{
    evidence += log(2 * BL_SURVEY_LAG);
    for (uint64_t start = 0; start + BL_ECHO_LEAST <= count; start += window) {
        uint64_t size = smaller(window, count - start);
        if (path >= BL_AVX2)
            screen_fast(finding, evidence, tolerance, in + start / 8, size, path);
        else
            screen(finding, evidence, tolerance, in + start / 8, size, path);
        if (finding->failed) {
            finding->at = start + size - 1;
            return;
        }
    }
}

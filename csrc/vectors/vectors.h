/* Private: the loops that gain from vector instructions, once for each CPU path.
 *
 * counting.h writes the counts once, in the compiler's vector types. Each path's file says how wide
 * a vector is and how its bits are counted, and adds what only its own instructions can do.
 */
#ifndef BL_VECTORS_H
#define BL_VECTORS_H

#include "../bits.h"

#define PAIRS_STEP 512 /* bits: the widest vector */
#define MOST_LAGGED_WORDS 64

typedef struct {
    /* In how many of steps * PAIRS_STEP places a bit and the one `lag` later are both 1. It reads
     * one byte more. */
    uint64_t (*pairs)(const uint8_t *in, uint64_t lag, uint64_t steps);

    /* The same for the first `words` words, against those at each lag below 64 * lag_words. It
     * reads words + lag_words words, at most MOST_LAGGED_WORDS, and `words` is at most 32. */
    void (*lagged_pairs)(uint32_t *counts, const uint8_t *in, size_t words, size_t lag_words);

    /* Writes that bit of each key to `plane`. Keys that have it go to `ones`, and the others close
     * up, all in their order; returns how many stay. Each buffer needs room for 32 more elements.
     * NULL where the path has no quick way. */
    size_t (*partition)(uint8_t *plane, uint16_t *ones, uint16_t *keys, size_t count, unsigned bit);
} vector_loops;

extern const vector_loops bl_portable_loops, bl_avx2_loops, bl_avx512_loops, bl_neon_loops;

INLINE const vector_loops *loops_of(bl_path path)
{
#if defined(__x86_64__)
    if (path >= BL_AVX2)
        return path == BL_AVX512 ? &bl_avx512_loops : &bl_avx2_loops;
#elif HAVE_NEON
    if (path == BL_NEON)
        return &bl_neon_loops;
#endif
    (void)path;
    return &bl_portable_loops;
}

#endif

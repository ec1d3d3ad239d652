#include "vectors.h"

#if defined(__x86_64__)
#include <immintrin.h>

#define TARGET __attribute__((target("avx2,popcnt")))
typedef uint64_t lanes __attribute__((vector_size(32)));

/* A nibble at a time, by table look-up. */
TARGET INLINE lanes partial_ones(lanes words)
{
    const __m256i ones_in = _mm256_setr_epi8(0, 1, 1, 2, 1, 2, 2, 3, 1, 2, 2, 3, 2, 3, 3, 4,
                                             0, 1, 1, 2, 1, 2, 2, 3, 1, 2, 2, 3, 2, 3, 3, 4);
    const uint64_t nibbles = UINT64_C(0x0F0F0F0F0F0F0F0F);
    return (lanes)_mm256_shuffle_epi8(ones_in, (__m256i)(words & nibbles)) +
           (lanes)_mm256_shuffle_epi8(ones_in, (__m256i)(words >> 4 & nibbles));
}

TARGET INLINE lanes whole_ones(lanes bytes)
{
    return (lanes)_mm256_sad_epu8((__m256i)bytes, _mm256_setzero_si256());
}

typedef __m128i eight_keys;

TARGET INLINE unsigned flags_of(eight_keys keys, unsigned bit)
{
    __m128i on_top = _mm_sll_epi16(keys, _mm_cvtsi32_si128(15 - (int)bit));
    return (unsigned)_mm_movemask_epi8(_mm_packs_epi16(on_top, _mm_setzero_si128()));
}

TARGET INLINE void pick(uint16_t *to, eight_keys keys, const uint8_t *selection)
{
    _mm_storeu_si128((void *)to, _mm_shuffle_epi8(keys, _mm_loadu_si128((const void *)selection)));
}

#include "counting.h"
#include "picking.h"

const vector_loops bl_avx2_loops = {pairs, lagged_pairs, partition};
#endif

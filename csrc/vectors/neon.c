#include "vectors.h"

#if HAVE_NEON
#include <arm_neon.h>

#define TARGET
typedef uint64_t lanes __attribute__((vector_size(16)));

INLINE lanes partial_ones(lanes words) { return (lanes)vcntq_u8((uint8x16_t)words); }

INLINE lanes whole_ones(lanes bytes)
{
    return (lanes)vpaddlq_u32(vpaddlq_u16(vpaddlq_u8((uint8x16_t)bytes)));
}

typedef uint16x8_t eight_keys;

INLINE unsigned flags_of(eight_keys keys, unsigned bit)
{
    const uint16x8_t weights = {1, 2, 4, 8, 16, 32, 64, 128};
    return vaddvq_u16(vtstq_u16(keys, vdupq_n_u16((uint16_t)(1u << bit))) & weights);
}

INLINE void pick(uint16_t *to, eight_keys keys, const uint8_t *selection)
{
    vst1q_u16(to, (uint16x8_t)vqtbl1q_u8((uint8x16_t)keys, vld1q_u8(selection)));
}

#include "counting.h"
#include "picking.h"

const vector_loops bl_neon_loops = {pairs, lagged_pairs, partition};
#endif

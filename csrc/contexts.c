/* Sort a block's bits by context, so that each context's sequence is exchangeable.
 *
 * The context is the state of a chain, and the bits are its exits. Reordering the exits from a
 * state gives another path of the same probability, as long as the last exit stays last (Blum
 * 1986; Zhou and Bruck 2012). That is why the last one is dropped. Exits cannot trade places
 * across a gap, so each segment is split, and extracted from, on its own.
 */
#include "contexts.h"

size_t bl_context_total(bl_layout layout)
{
    return ((size_t)layout.period << layout.width * layout.order) * low_mask(layout.width);
}

/* A context's bits gather in a word, from the top, behind a marker bit. When the marker reaches the
 * bottom, the word is set aside with its context. So one pass sorts them, with no counts known. */
#define EMPTY (UINT64_C(1) << 63)
#define WORD_BITS 63

/* Where a pass puts each bit: into `counts`, or else into `gathered`. */
typedef struct {
    uint32_t *counts;
    uint64_t *gathered, *set_aside;
} sink;

INLINE void take(sink *to, int counting, size_t context, uint64_t bit)
{
    if (counting) {
        to->counts[2 * context + bit]++;
        return;
    }
    uint64_t word = to->gathered[context] >> 1 | bit << 63;
    if (__builtin_expect(word & 1, 0)) {
        *to->set_aside++ = context;
        *to->set_aside++ = word >> 1;
        word = EMPTY;
    }
    to->gathered[context] = word;
}

INLINE uint64_t reversed(uint32_t bits)
{
    bits = (bits & 0x55555555) << 1 | (bits >> 1 & 0x55555555);
    bits = (bits & 0x33333333) << 2 | (bits >> 2 & 0x33333333);
    return __builtin_bswap32((bits & 0x0F0F0F0F) << 4 | (bits >> 4 & 0x0F0F0F0F));
}

/* With the newest bit lowest, a bit's history is a shift and a mask, and waits on no other's. */
#define STEP 32
INLINE void take_bit(sink *to, int counting, size_t base, size_t states, uint64_t recent)
{
    if (counting) /* The history and the bit are one number, which saves a third of the time. */
        to->counts[2 * base + (recent & (2 * states - 1))]++;
    else
        take(to, 0, base + (recent >> 1 & (states - 1)), recent & 1);
}

INLINE void pass_bits(sink *to, int counting, bl_layout layout, const uint8_t *in,
                      bl_segment segment)
{
    const size_t states = (size_t)1 << layout.order;
    uint64_t at = segment.start, end = segment.start + segment.count, recent = 0;
    size_t phase = (segment.phase + layout.order) % layout.period, bases[STEP];
    for (; at < smaller(end, segment.start + layout.order); at++)
        recent = recent << 1 | bit_at(in, at);
    for (int stale = 1; at < end; at += STEP, stale = STEP % layout.period != 0) {
        for (unsigned i = 0; stale && i < STEP; i++) {
            bases[i] = phase * states;
            phase = phase + 1 == layout.period ? 0 : phase + 1;
        }
        recent = recent << STEP | reversed((uint32_t)word_before(in, at, end));
        if (end - at >= STEP) {
#pragma GCC unroll 32
            for (unsigned i = 0; i < STEP; i++)
                take_bit(to, counting, bases[i], states, recent >> (STEP - 1 - i));
        } else {
            for (unsigned i = 0; i < end - at; i++)
                take_bit(to, counting, bases[i], states, recent >> (STEP - 1 - i));
        }
    }
}

INLINE void pass_samples(sink *to, int counting, bl_layout layout, const uint16_t *in,
                         bl_segment segment)
{
    const size_t states = (size_t)1 << layout.width * layout.order, nodes = low_mask(layout.width);
    size_t history = 0, phase = segment.phase % layout.period;
    for (uint64_t i = 0; i < segment.count; i++) {
        unsigned sample = in[segment.start + i];
        if (i >= layout.order) {
            /* The higher bits, behind a leading 1, number the nodes of a binary tree from 1. */
            size_t base = (phase * states + history) * nodes, path = nodes + 1 + sample;
            for (unsigned below = layout.width; below; below--)
                take(to, counting, base + (path >> below) - 1, path >> (below - 1) & 1);
        }
        history = (history << layout.width | sample) & (states - 1);
        phase = phase + 1 == layout.period ? 0 : phase + 1;
    }
}

INLINE void pass(sink *to, int counting, bl_layout layout, const void *in, bl_segment segment)
{
    if (layout.width == 1)
        pass_bits(to, counting, layout, in, segment);
    else
        pass_samples(to, counting, layout, in, segment);
}

void bl_context_count(uint32_t *counts, bl_layout layout, const void *in, bl_segment segment)
{
    pass(&(sink){counts, NULL, NULL}, 1, layout, in, segment);
}

size_t bl_context_scratch_words(bl_layout layout, uint64_t count, bl_path path)
{
    if (bl_levels_suit(layout, count, path))
        return bl_levels_scratch_words(layout, count);
    return bl_context_total(layout) + 2 * (count * layout.width / WORD_BITS);
}

/* Add to a span, in a string of zeros. */
INLINE void extend(uint8_t *out, bl_span *span, uint64_t bits, unsigned count)
{
    uint64_t at = span->start + span->count;
    store(out + at / 8, load(out + at / 8) | bits << at % 8);
    out[at / 8 + 8] |= (uint8_t)(bits >> 1 >> (63 - at % 8));
    span->count += count;
}

void bl_context_split(uint8_t *out, bl_span *spans, uint64_t *scratch, bl_layout layout,
                      const void *in, bl_segment segment, bl_path path)
{
    if (bl_levels_suit(layout, segment.count, path)) {
        bl_split_by_levels(out, spans, scratch, layout, in, segment, path);
        return;
    }
    const size_t total = bl_context_total(layout);
    for (size_t context = 0; context < total; context++) {
        scratch[context] = EMPTY;
        spans[context].count = 0;
    }
    sink to = {NULL, scratch, scratch + total};
    pass(&to, 0, layout, in, segment);

    for (const uint64_t *full = scratch + total; full < to.set_aside; full += 2)
        spans[full[0]].count += WORD_BITS;
    uint64_t bits = 0;
    for (size_t context = 0; context < total; context++) {
        uint64_t length = spans[context].count + WORD_BITS - lowest_bit(scratch[context]);
        spans[context] = (bl_span){bits, 0};
        bits += length;
    }
    memset(out, 0, bits / 8 + BL_SLACK);
    for (const uint64_t *full = scratch + total; full < to.set_aside; full += 2)
        extend(out, &spans[full[0]], full[1], WORD_BITS);
    for (size_t context = 0; context < total; context++) {
        unsigned marker = lowest_bit(scratch[context]);
        if (marker < WORD_BITS)
            extend(out, &spans[context], scratch[context] >> (marker + 1), WORD_BITS - marker);
    }
}

void bl_context_drop_last(bl_span *spans, size_t count)
{
    for (size_t context = 0; context < count; context++)
        spans[context].count -= spans[context].count > 0;
}

/* Sort a block's bits by context, so that each context's sequence is exchangeable.
 *
 * The context is the state of a chain, and the bits are its exits. Reordering the exits from a
 * state gives another path of the same probability, as long as the last exit stays last (Blum
 * 1986; Zhou and Bruck 2012). That is why the last one is dropped. Exits cannot trade places
 * across a gap, so each segment is split, and extracted from, on its own.
 */
#include "bits.h"

size_t bl_context_total(bl_layout layout)
{
    return ((size_t)layout.period << layout.width * layout.order) * low_mask(layout.width);
}

/* Where a pass puts each bit: into `counts`, or else into `out` at its context's span. */
typedef struct {
    uint32_t *counts;
    uint8_t *out;
    bl_span *spans;
} sink;

INLINE void take(sink to, int counting, size_t context, unsigned bit)
{
    if (counting) {
        to.counts[2 * context + bit]++;
    } else {
        /* During the pass, `count` is the place of the next bit. */
        uint64_t at = to.spans[context].count++;
        to.out[at / 8] |= (uint8_t)(bit << at % 8);
    }
}

INLINE void pass_bits(sink to, int counting, bl_layout layout, const uint8_t *in, bl_segment segment)
{
    const size_t states = (size_t)1 << layout.order, total = states * layout.period;
    uint64_t at = segment.start, end = segment.start + segment.count;
    size_t history = 0, base = (segment.phase + layout.order) % layout.period * states;
    for (; at < smaller(end, segment.start + layout.order); at++)
        history = history << 1 | bit_at(in, at);
    for (; at < end; at += 64) {
        uint64_t word = word_before(in, at, end);
        for (uint64_t left = smaller(64, end - at); left; left--, word >>= 1) {
            take(to, counting, base + history, word & 1);
            history = (history << 1 | (word & 1)) & (states - 1);
            base = base + states == total ? 0 : base + states;
        }
    }
}

INLINE void pass_samples(sink to, int counting, bl_layout layout, const uint16_t *in,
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

INLINE void pass(sink to, int counting, bl_layout layout, const void *in, bl_segment segment)
{
    if (layout.width == 1)
        pass_bits(to, counting, layout, in, segment);
    else
        pass_samples(to, counting, layout, in, segment);
}

void bl_context_count(uint32_t *counts, bl_layout layout, const void *in, bl_segment segment)
{
    pass((sink){counts, NULL, NULL}, 1, layout, in, segment);
}

void bl_context_split(uint8_t *out, bl_span *spans, const uint32_t *counts, bl_layout layout,
                      const void *in, bl_segment segment)
{
    const size_t total = bl_context_total(layout);
    uint64_t bits = 0;
    for (size_t context = 0; context < total; context++) {
        spans[context] = (bl_span){bits, bits};
        bits += (uint64_t)counts[2 * context] + counts[2 * context + 1];
    }
    memset(out, 0, (bits + 7) / 8);
    pass((sink){NULL, out, spans}, 0, layout, in, segment);
    for (size_t context = 0; context < total; context++)
        spans[context].count -= spans[context].start;
}

void bl_context_drop_last(bl_span *spans, size_t count)
{
    for (size_t context = 0; context < count; context++)
        spans[context].count -= spans[context].count > 0;
}

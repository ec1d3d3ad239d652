/* Nearly all of a block's entropy, exactly.
 *
 * Peres (1992): a mixed pair gives its first bit. Which pairs were mixed, and the values of the
 * pure ones, are two more exchangeable sequences, and are treated in turn. Short sequences lose
 * least to Elias (1972): the rank of a word among those with as many ones is uniform.
 */
#include "bits.h"

/* An entry of byte_splits, for four pairs. */
#define FAIR(entry) ((entry) & 0xF)
#define PURE(entry) ((entry) >> 4 & 0xF)
#define MIXED(entry) ((entry) >> 8 & 0xF)
#define MIXED_COUNT(entry) ((entry) >> 12)

/* A sequence is read 16 bytes at a time, and written with BL_SLACK to spare. */
#define ROOM(bits) ((bits) / 8 + 16 + BL_SLACK)

void bl_recycler_init(bl_recycler *recycler, uint64_t leaf, bl_path path)
{
    memset(recycler, 0, sizeof *recycler);
    recycler->path = path;
    recycler->leaf = leaf;
    for (unsigned byte = 0; byte < 256; byte++) {
        unsigned entry = 0, mixed = 0;
        for (unsigned pair = 0; pair < 4; pair++) {
            unsigned first = byte >> 2 * pair & 1, second = byte >> (2 * pair + 1) & 1;
            if (first != second)
                entry |= first << mixed++ | 1u << (8 + pair);
            else
                entry |= first << (4 + pair - mixed);
        }
        recycler->byte_splits[byte] = (uint16_t)(entry | mixed << 12);
    }
    for (unsigned length = 0; length <= 64; length++) {
        recycler->binomial[0][length] = 1;
        for (unsigned ones = 1; ones <= 32 && length; ones++)
            recycler->binomial[ones][length] =
                recycler->binomial[ones][length - 1] + recycler->binomial[ones - 1][length - 1];
    }
}

size_t bl_recycle_scratch_size(uint64_t longest_span)
{
    size_t size = 0;
    for (uint64_t bits = longest_span; bits; bits /= 2)
        size += ROOM(bits);
    return size + ROOM(0);
}

INLINE void rank_word(writer *to, const bl_recycler *recycler, uint64_t word, unsigned length)
{
    /* Rank the rarer value: it takes fewer steps, and the count of ones alone decides. */
    word ^= 2 * popcount(word) > length ? low_mask(length) : 0;
    uint64_t rank = 0;
    unsigned ones = 0;
    for (; word; word &= word - 1)
        rank += recycler->binomial[++ones][lowest_bit(word)];
    /* The class is a sum of powers of two. The rank is uniform inside the one it falls in. */
    unsigned bits = highest_bit(rank ^ recycler->binomial[ones][length]);
    put_word(to, rank & low_mask(bits), bits);
}

INLINE void rank_leaf(writer *to, const bl_recycler *recycler, const uint8_t *bits, uint64_t count)
{
    for (uint64_t at = 0; at < count; at += 64) {
        unsigned length = (unsigned)smaller(64, count - at);
        rank_word(to, recycler, load(bits + at / 8) & low_mask(length), length);
    }
}

/* 64 pairs. */
typedef struct {
    uint64_t fair, pure, mixed;
} halves;

INLINE halves split_pairs(const bl_recycler *recycler, uint64_t low, uint64_t top, int bmi2)
{
#if HAVE_BMI2
    if (bmi2) {
        uint64_t firsts = pext(low, EVEN_BITS) | pext(top, EVEN_BITS) << 32;
        uint64_t mixed = firsts ^ (pext(low, ODD_BITS) | pext(top, ODD_BITS) << 32);
        return (halves){pext(firsts, mixed), pext(firsts, ~mixed), mixed};
    }
#endif
    (void)bmi2;
    halves all = {0, 0, 0};
    unsigned mixed = 0;
    for (unsigned i = 0; i < 16; i++) {
        uint64_t entry = recycler->byte_splits[(i < 8 ? low : top) >> i % 8 * 8 & 0xFF];
        all.fair |= FAIR(entry) << mixed;
        all.pure |= PURE(entry) << (4 * i - mixed);
        all.mixed |= MIXED(entry) << 4 * i;
        mixed += (unsigned)MIXED_COUNT(entry);
    }
    return all;
}

/* One round on `pairs` pairs. The pure values overwrite `bits`, and their number is returned. */
INLINE uint64_t split_round(writer *to, uint8_t *mixed, const bl_recycler *recycler, uint8_t *bits,
                            uint64_t pairs, int bmi2)
{
    writer pure = {bits, 0, 0};
    uint64_t mixed_total = 0;
    for (uint64_t done = 0; done < pairs; done += 64) {
        uint64_t low = load(bits + done / 4), top = load(bits + done / 4 + 8), left = pairs - done;
        if (left < 64) {
            /* Pad with pure pairs of zeros, which land past the end of the pure values. */
            low &= low_mask(2 * left);
            top &= left > 32 ? low_mask(2 * left - 64) : 0;
        }
        halves split = split_pairs(recycler, low, top, bmi2);
        unsigned count = popcount(split.mixed);
        put_word(to, split.fair, count);
        store(mixed + done / 8, split.mixed);
        /* In two halves, so that a run of pure pairs costs no wrong guess of a branch. */
        unsigned half = count < 32 ? 32 : 64 - count;
        put(&pure, split.pure & UINT32_MAX, half);
        put(&pure, split.pure >> 32, 64 - count - half);
        mixed_total += count;
    }
    return pairs - mixed_total;
}

INLINE void recycle(bl_bits *out, uint8_t *scratch, const bl_recycler *recycler, uint64_t count,
                    int bmi2)
{
    /* The sequences still to treat. Each has at most half the length of the one below it. */
    struct {
        uint8_t *bits;
        uint64_t count;
    } stack[65];
    stack[0].bits = scratch;
    stack[0].count = count;
    writer to = writer_open(out);
    for (int top = 0; top >= 0;) {
        uint8_t *bits = stack[top].bits;
        uint64_t length = stack[top].count;
        if (length <= recycler->leaf || length < 2) {
            rank_leaf(&to, recycler, bits, length);
            top--;
            continue;
        }
        uint8_t *mixed = bits + ROOM(length);
        stack[top].count = split_round(&to, mixed, recycler, bits, length / 2, bmi2);
        top++;
        stack[top].bits = mixed;
        stack[top].count = length / 2;
    }
    writer_close(out, to);
}

FAST void recycle_fast(bl_bits *out, uint8_t *scratch, const bl_recycler *recycler, uint64_t count)
{
    recycle(out, scratch, recycler, count, 1);
}

void bl_recycle_each(bl_bits *out, uint8_t *scratch, const bl_recycler *recycler,
                     const uint8_t *in, const bl_span *spans, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        bl_bits copy = {scratch, 0};
        bl_append_bits(&copy, in, spans[i]);
        if (recycler->path == BL_BMI2)
            recycle_fast(out, scratch, recycler, copy.count);
        else
            recycle(out, scratch, recycler, copy.count, 0);
    }
}

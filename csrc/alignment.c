/* The evidence for where wide words begin. bldaemon/decoding/alignment.py has the reasons. */
#include "bits.h"

INLINE int larger(int a, int b) { return a > b ? a : b; }

/* It lies at the top of 32 bits, so that steps wrap and signs do not matter. */
INLINE uint32_t word_of(const uint8_t *bytes, bl_words words)
{
    uint32_t word = 0;
    for (unsigned i = 0; i < words.size; i++)
        word |= (uint32_t)bytes[i] << 8 * (words.big_endian ? words.size - 1 - i : i);
    return word << (32 - 8 * words.size);
}

/* From a word to the one a row later. */
INLINE uint32_t step_of(const uint8_t *bytes, bl_words words)
{
    return word_of(bytes + words.size * words.channels, words) - word_of(bytes, words);
}

/* The bits in a step's magnitude, plus a constant. That is its exponent as a float. */
INLINE int length_of(uint32_t step, bl_words words)
{
    const int of_a_half = 126 + 32 - 8 * (int)words.size; /* which a step of 0 counts as */
    float real = (float)(int32_t)step;
    uint32_t encoding;
    memcpy(&encoding, &real, sizeof encoding);
    return larger((int)(encoding >> 23 & 0xFF), of_a_half);
}

/* The bits that this offset saves on one word: against offset 0, or for 0 against the best other. */
INLINE int saved(const uint8_t *bytes, bl_words words, unsigned offset)
{
    uint32_t step = step_of(bytes, words);
    int other = length_of(step_of(bytes + (offset ? offset : 1), words), words);
    if (offset)
        return length_of(step, words) - other;
    for (unsigned later = 2; later < words.size; later++)
        other = -larger(-other, -length_of(step_of(bytes + later, words), words));
    /* A low byte that stands still may be padding, and proves nothing. */
    return step << (8 * words.size - 8) ? other - length_of(step, words) : 0;
}

INLINE size_t weigh(int *points, int proof, bl_words words, unsigned offset, const uint8_t *in,
                    size_t rows)
{
    int sum = *points;
    size_t done = 0;
    for (; done < rows && sum < proof; done++) {
        for (unsigned channel = 0; channel < words.channels; channel++, in += words.size)
            sum += saved(in, words, offset) - 1;
        sum = larger(sum, 0);
    }
    *points = sum;
    return done;
}

/* For one channel. Each word's gain is worked out apart from the sum, so that vectors can do it. */
INLINE size_t weigh_in_strips(int *points, int proof, bl_words words, unsigned offset,
                              const uint8_t *in, size_t rows)
{
    enum { STRIP = 256 };
    int sum = *points, gains[STRIP];
    size_t done = 0;
    while (done < rows && sum < proof) {
        size_t strip = smaller(STRIP, rows - done);
        for (size_t i = 0; i < strip; i++)
            gains[i] = saved(in + (done + i) * words.size, words, offset) - 1;
        for (size_t i = 0; i < strip && sum < proof; i++, done++)
            sum = larger(sum + gains[i], 0);
    }
    *points = sum;
    return done;
}

size_t bl_weigh_offset(int *points, int proof, bl_words words, unsigned offset, const uint8_t *in,
                       size_t rows)
{
    /* The compiler makes the commonest case several times as fast, if it is told the constants. */
    if (words.size == 2 && !words.big_endian && words.channels == 1 && offset == 1)
        return weigh_in_strips(points, proof, (bl_words){2, 1, 0}, 1, in, rows);
    return weigh(points, proof, words, offset, in, rows);
}

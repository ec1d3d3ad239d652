/* `pairs` and `lagged_pairs`, for a file that has defined:
 *
 *   TARGET           the attributes of its functions
 *   lanes            a vector of 64-bit words
 *   partial_ones(v)  each word's count of ones, in a form of which 31 can be added
 *   whole_ones(v)    such a sum, as one number a word
 */
#define LANES (sizeof(lanes) / 8)
#define ADDED 16 /* partial counts at a time */

TARGET INLINE lanes load_lanes(const uint8_t *bytes)
{
    lanes words;
    memcpy(&words, bytes, sizeof words);
#if __BYTE_ORDER__ == __ORDER_BIG_ENDIAN__
    for (unsigned lane = 0; lane < LANES; lane++)
        words[lane] = little_endian(words[lane]);
#endif
    return words;
}

/* The two loads overlap in 56 bits, which agree. */
TARGET INLINE lanes lanes_at(const uint8_t *bytes, uint64_t shift)
{
    return load_lanes(bytes) >> shift | load_lanes(bytes + 1) << (8 - shift);
}

TARGET static uint64_t pairs(const uint8_t *in, uint64_t lag, uint64_t steps)
{
    lanes sums = {0};
    for (uint64_t i = 0, end = steps * PAIRS_STEP / 8; i < end;) {
        lanes partial = {0};
        for (uint64_t stop = smaller(end, i + ADDED * sizeof(lanes)); i < stop; i += sizeof(lanes))
            partial += partial_ones(load_lanes(in + i) & lanes_at(in + i + lag / 8, lag % 8));
        sums += whole_ones(partial);
    }
    uint64_t total = 0;
    for (unsigned lane = 0; lane < LANES; lane++)
        total += sums[lane];
    return total;
}

/* Each lane has a lag of its own, so nothing is summed across lanes. */
TARGET static void lagged_pairs(uint32_t *counts, const uint8_t *in, size_t words, size_t lag_words)
{
    lanes shifts, far[MOST_LAGGED_WORDS];
    for (unsigned lane = 0; lane < LANES; lane++)
        shifts[lane] = lane;
    for (size_t first = 0; first < 64; first += LANES, shifts += LANES) {
        for (size_t i = 0; i + 1 < words + lag_words; i++) {
            lanes low = load(in + 8 * i) + (lanes){0}, high = load(in + 8 * i + 8) + (lanes){0};
            far[i] = low >> shifts | high << 1 << (63 - shifts);
        }
        for (size_t apart = 0; apart < lag_words; apart++) {
            lanes sums = {0};
            for (size_t i = 0; i < words;) {
                lanes partial = {0};
#pragma GCC unroll 16
                for (size_t stop = smaller(words, i + ADDED); i < stop; i++)
                    partial += partial_ones(far[apart + i] & load(in + 8 * i));
                sums += whole_ones(partial);
            }
            for (unsigned lane = 0; lane < LANES; lane++)
                counts[64 * apart + first + lane] = (uint32_t)sums[lane];
        }
    }
}

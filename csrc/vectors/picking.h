/* `partition` by a byte shuffle of eight keys, for a file that has defined TARGET and:
 *
 *   eight_keys                 a vector of 16-bit keys
 *   flags_of(keys, bit)        that bit of each, the first lowest
 *   pick(to, keys, selection)  stores 16 bytes: those of `keys` that `selection` names
 */

/* For each four flags: the places of the bytes of the keys that have them, first lowest. */
#define KEY(place) (UINT64_C(0x0100) + 0x0202 * (place))
#define WITH(flags, place, rest) ((flags) >> (place) & 1 ? (rest) << 16 | KEY(place) : (rest))
#define PICK(f) WITH(f, 0, WITH(f, 1, WITH(f, 2, WITH(f, 3, UINT64_C(0)))))
#define FOUR(f) PICK(f), PICK(f + 1), PICK(f + 2), PICK(f + 3)
static const uint64_t PICKS[16] = {FOUR(0), FOUR(4), FOUR(8), FOUR(12)};
#define SECOND_HALF UINT64_C(0x0808080808080808)

TARGET static size_t partition(uint8_t *plane, uint16_t *ones, uint16_t *keys, size_t count,
                               unsigned bit)
{
    uint8_t selections[256][16], sizes[256];
    for (unsigned flags = 0; flags < 256; flags++) {
        store(selections[flags], PICKS[flags & 15]);
        store(selections[flags] + 8, 0);
        store(selections[flags] + 2 * popcount(flags & 15), PICKS[flags >> 4] + SECOND_HALF);
        sizes[flags] = (uint8_t)popcount(flags);
    }
    /* Past the end come keys of 0, which stay last among the zeros and are not counted. */
    memset(keys + count, 0, sizeof(eight_keys));
    size_t picked = 0;
#pragma GCC unroll 4
    for (size_t at = 0; at < count; at += 8) {
        eight_keys eight;
        memcpy(&eight, keys + at, sizeof eight);
        size_t flags = flags_of(eight, bit);
        plane[at / 8] = (uint8_t)flags;
        pick(ones + picked, eight, selections[flags]);
        pick(keys + at - picked, eight, selections[flags ^ 0xFF]);
        picked += sizes[flags];
    }
    return count - picked;
}

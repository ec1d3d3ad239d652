/* A peer: von Neumann's extractor, with the same writer, tables and instructions as ours. */
#include "../csrc/bits.h"

#if HAVE_BMI2
FAST void run_words(writer *out, const uint8_t *in, size_t size)
{
    writer to = *out;
    for (size_t i = 0; i < size; i += 8) {
        uint64_t word = load(in + i), mixed = (word ^ word >> 1) & EVEN_BITS;
        put(&to, pext(word, mixed), popcount(mixed));
    }
    *out = to;
}
#endif

/* `size` is a multiple of 8. Returns the number of bits written. */
uint64_t von_neumann(uint8_t *out, const uint8_t *in, size_t size, int bmi2)
{
    bl_bits bits = {out, 0};
    writer to = writer_open(&bits);
#if HAVE_BMI2
    if (bmi2)
        run_words(&to, in, size);
#endif
    uint8_t outcomes[256] = {0}, counts[256] = {0};
    for (unsigned byte = 0; byte < 256; byte++)
        for (unsigned pair = 0; pair < 8; pair += 2)
            if ((byte >> pair ^ byte >> (pair + 1)) & 1)
                outcomes[byte] |= (uint8_t)((byte >> pair & 1) << counts[byte]++);
    for (size_t i = 0; !bmi2 && i < size; i += 8) {
        uint64_t word = 0;
        unsigned count = 0;
        for (unsigned k = 0; k < 8; k++) {
            word |= (uint64_t)outcomes[in[i + k]] << count;
            count += counts[in[i + k]];
        }
        put(&to, word, count);
    }
    writer_close(&bits, to);
    return bits.count;
}

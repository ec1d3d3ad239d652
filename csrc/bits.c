/* Bit-string utilities, and the choice of CPU path. */
#include "bits.h"

#if HAVE_BMI2
#include <cpuid.h>

/* AMD and Hygon run PEXT in microcode, some fifty times slower, before Zen 3 (family 19h). */
static int pext_is_slow(void)
{
    unsigned a, vendor, c, d, b;
    __cpuid(0, a, vendor, c, d);
    __cpuid(1, a, b, c, d);
    unsigned family = (a >> 8 & 0xF) + (a >> 20 & 0xFF);
    return vendor != signature_INTEL_ebx && family < 0x19;
}
#endif

int bl_has_path(bl_path path)
{
#if HAVE_BMI2
#define HAS __builtin_cpu_supports
    if (path == BL_AVX2)
        return HAS("avx2") && HAS("bmi") && HAS("bmi2") && HAS("popcnt");
    if (path == BL_BMI2)
        return bl_has_path(BL_AVX2) && !pext_is_slow();
    if (path == BL_AVX512)
        return bl_has_path(BL_BMI2) && HAS("avx512bw") && HAS("avx512vpopcntdq") && HAS("avx512vbmi2");
#endif
    return path == BL_PORTABLE || (path == BL_NEON && HAVE_NEON);
}

void bl_append_bits(bl_bits *out, const uint8_t *in, bl_span span)
{
    uint64_t at = span.start, end = span.start + span.count;
    if (at % 8 == 0 && out->count % 8 == 0 && span.count) {
        memcpy(out->data + out->count / 8, in + at / 8, span.count / 8);
        out->count += span.count / 8 * 8;
        at += span.count / 8 * 8;
    }
    writer to = writer_open(out);
    for (; at < end; at += 56) {
        unsigned count = (unsigned)smaller(56, end - at);
        put(&to, word_before(in, at, end) & low_mask(count), count);
    }
    writer_close(out, to);
}

INLINE void mirror(uint8_t *out, const uint8_t *in, size_t size)
{
    for (size_t i = 0; i < size; i++) {
        uint8_t byte = in[i];
        byte = (uint8_t)(byte << 4 | byte >> 4);
        byte = (uint8_t)((byte & 0x33) << 2 | (byte >> 2 & 0x33));
        out[i] = (uint8_t)((byte & 0x55) << 1 | (byte >> 1 & 0x55));
    }
}

FAST void mirror_fast(uint8_t *out, const uint8_t *in, size_t size) { mirror(out, in, size); }

void bl_mirror_bytes(uint8_t *out, const uint8_t *in, size_t size, bl_path path)
{
    if (path >= BL_AVX2)
        mirror_fast(out, in, size);
    else
        mirror(out, in, size);
}

void bl_count_bytes(uint64_t *counts, const uint8_t *in, size_t size)
{
    size_t i = 0;
    for (; i + 8 <= size; i += 8) {
        uint64_t word = load(in + i);
#pragma GCC unroll 8
        for (unsigned byte = 0; byte < 8; byte++)
            counts[word >> 8 * byte & 0xFF]++;
    }
    for (; i < size; i++)
        counts[in[i]]++;
}

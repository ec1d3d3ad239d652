/* The margin's hash: head XOR T * tail over GF(2), for a Toeplitz matrix T.
 *
 * For any one tail this permutes the heads, so uniform input stays exactly uniform. Two different
 * tails give the same product for just one T in 2^(bits of the head), so the family is universal.
 *
 * T * tail is the middle of the product of two polynomials, the tail and T's diagonals. A
 * carry-less multiply takes them a word by a word; the portable path adds up T's columns.
 */
#include "../bits.h"

#if defined(__x86_64__)
#include <immintrin.h>
#define CARRYLESS __attribute__((target("pclmul"))) static
typedef __m128i word_pair;

int bl_best_multiply(void)
{
    if (__builtin_cpu_supports("vpclmulqdq") && __builtin_cpu_supports("avx2"))
        return __builtin_cpu_supports("avx512f") ? BL_CARRYLESS_512 : BL_CARRYLESS_256;
    return __builtin_cpu_supports("pclmul") ? BL_CARRYLESS : BL_BY_COLUMNS;
}

/* a[0] * b[1] + a[1] * b[0] */
CARRYLESS inline word_pair cross_product(word_pair a, word_pair b)
{
    return _mm_clmulepi64_si128(a, b, 0x10) ^ _mm_clmulepi64_si128(a, b, 0x01);
}

#elif HAVE_NEON
#include <arm_neon.h>
#include <sys/auxv.h>
#define CARRYLESS __attribute__((target("+crypto"))) static
typedef uint64x2_t word_pair;

int bl_best_multiply(void) { return getauxval(AT_HWCAP) & HWCAP_PMULL ? BL_CARRYLESS : BL_BY_COLUMNS; }

CARRYLESS inline word_pair cross_product(word_pair a, word_pair b)
{
    return vreinterpretq_u64_p128(vmull_p64(a[0], b[1])) ^
           vreinterpretq_u64_p128(vmull_p64(a[1], b[0]));
}

#else
int bl_best_multiply(void) { return BL_BY_COLUMNS; }
#endif

#ifdef CARRYLESS
/* The sum of tail[j] * diagonals[word + tail_words - 1 - j], in words. */
CARRYLESS inline word_pair product_at(size_t word, const uint8_t *tail, size_t tail_words,
                                      const uint8_t *diagonals)
{
    word_pair sum = {0, 0}, a, b;
    for (size_t j = 0; j < tail_words; j += 2) {
        memcpy(&a, tail + 8 * j, sizeof a);
        memcpy(&b, diagonals + 8 * (word + tail_words - 2 - j), sizeof b);
        sum ^= cross_product(a, b);
    }
    return sum;
}

CARRYLESS void add_by_products(uint8_t *head, size_t words, const uint8_t *tail, size_t tail_words,
                               const uint8_t *diagonals)
{
    word_pair below = product_at(0, tail, tail_words, diagonals);
    for (size_t i = 0; i < words; i++) {
        word_pair here = product_at(i + 1, tail, tail_words, diagonals);
        store(head + 8 * i, load(head + 8 * i) ^ (uint64_t)(here[0] ^ below[1]));
        below = here;
    }
}
#else
#define add_by_products add_by_columns
#endif

#if defined(__x86_64__)
/* The same, for four words of the head at once. Two words of the tail, a and b, meet three of the
 * diagonals, x, y and z, and give a y + b x and a z + b y. Karatsuba's method gets both from three
 * products: (a + b) y, to which one adds b (x + y) and the other a (y + z). */
__attribute__((target("pclmul,vpclmulqdq,avx2"))) static void
add_by_256_bits(uint8_t *head, size_t words, const uint8_t *tail, size_t tail_words,
                const uint8_t *diagonals)
{
    __m256i highs = _mm256_set1_epi64x(product_at(0, tail, tail_words, diagonals)[1]);
    size_t i = 0;
    for (; i + 4 <= words; i += 4) {
        __m256i shared = {0}, even = {0}, odd = {0}, earlier = highs;
        for (size_t j = 0; j < tail_words; j += 2) {
            const uint8_t *x = diagonals + 8 * (i + tail_words - 1 - j);
            __m256i ab = _mm256_broadcastsi128_si256(_mm_loadu_si128((const void *)(tail + 8 * j)));
            __m256i yz = _mm256_loadu_si256((const void *)(x + 8));
            __m256i sums = _mm256_loadu_si256((const void *)x) ^ yz;
            shared ^= _mm256_clmulepi64_epi128(ab ^ _mm256_unpackhi_epi64(ab, ab), yz, 0x00);
            even ^= _mm256_clmulepi64_epi128(ab, sums, 0x01);
            odd ^= _mm256_clmulepi64_epi128(ab, sums, 0x10);
        }
        even ^= shared, odd ^= shared;
        /* The high half of each product belongs to the next word, so they are rotated up by one. */
        highs = _mm256_permute4x64_epi64(_mm256_unpackhi_epi64(even, odd), 0x93);
        __m256i sum = _mm256_unpacklo_epi64(even, odd) ^ _mm256_blend_epi32(highs, earlier, 0x03);
        sum ^= _mm256_loadu_si256((const void *)(head + 8 * i));
        _mm256_storeu_si256((void *)(head + 8 * i), sum);
    }
    add_by_products(head + 8 * i, words - i, tail, tail_words, diagonals + 8 * i);
}

/* For eight words at once, with plain products. */
__attribute__((target("pclmul,vpclmulqdq,avx512f"))) static void
add_by_512_bits(uint8_t *head, size_t words, const uint8_t *tail, size_t tail_words,
                const uint8_t *diagonals)
{
    __m512i highs = _mm512_set1_epi64(product_at(0, tail, tail_words, diagonals)[1]);
    for (size_t i = 0; i < words; i += 8) {
        __mmask8 present = (__mmask8)low_mask(smaller(8, words - i));
        __m512i even = {0}, odd = {0}, earlier = highs;
        for (size_t j = 0; j < tail_words; j++) {
            __m512i a = _mm512_set1_epi64((long long)load(tail + 8 * j));
            __m512i b = _mm512_maskz_loadu_epi64(present, diagonals + 8 * (i + tail_words - j));
            even ^= _mm512_clmulepi64_epi128(a, b, 0x00);
            odd ^= _mm512_clmulepi64_epi128(a, b, 0x10);
        }
        highs = _mm512_unpackhi_epi64(even, odd);
        __m512i sum = _mm512_unpacklo_epi64(even, odd) ^ _mm512_alignr_epi64(highs, earlier, 7);
        sum ^= _mm512_maskz_loadu_epi64(present, head + 8 * i);
        _mm512_mask_storeu_epi64(head + 8 * i, present, sum);
    }
}
#else
#define add_by_256_bits add_by_products
#define add_by_512_bits add_by_products
#endif

/* Columns that lie whole bytes apart need no shift, so each of the eight kinds is summed by itself
 * and shifted once. A strip of the head at a time keeps that sum in the nearest cache. */
#define STRIP_WORDS 256
static void add_by_columns(uint8_t *head, size_t words, const uint8_t *tail, size_t tail_words,
                           const uint8_t *diagonals)
{
    for (size_t done = 0; done < words; done += STRIP_WORDS) {
        size_t strip = smaller(STRIP_WORDS, words - done);
        for (unsigned bit = 0; bit < 8; bit++) {
            uint8_t sum[8 * STRIP_WORDS + 16] = {0};
            for (size_t byte = 0; byte < 8 * tail_words; byte++) {
                const uint8_t *column = diagonals + 8 * (done + tail_words) - byte - 1;
                if (tail[byte] >> bit & 1)
                    for (size_t i = 0; i <= 8 * strip; i++)
                        sum[i] ^= column[i];
            }
            for (size_t i = 0; i < strip; i++) {
                uint8_t *word = head + 8 * (done + i);
                store(word, load(word) ^ word_at(sum, 64 * i + 8 - bit));
            }
        }
    }
}

void bl_margin_hash(uint8_t *head, size_t head_size, const uint8_t *tail, size_t tail_size,
                    const uint8_t *diagonals, int multiply)
{
    size_t words = head_size / 8;
    uint8_t last[8] = {0};
    memcpy(last, head + 8 * words, head_size % 8);
    void (*add)(uint8_t *, size_t, const uint8_t *, size_t, const uint8_t *) =
        multiply == BL_CARRYLESS_512   ? add_by_512_bits
        : multiply == BL_CARRYLESS_256 ? add_by_256_bits
        : multiply == BL_CARRYLESS     ? add_by_products
                                       : add_by_columns;
    add(head, words, tail, tail_size / 8, diagonals);
    add(last, 1, tail, tail_size / 8, diagonals + 8 * words);
    memcpy(head + 8 * words, last, head_size % 8);
}

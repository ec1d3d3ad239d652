/* The counting loops of the SP 800-90B non-IID estimators. Python turns counts into entropies.
 *
 * Samples are symbols 0 .. alphabet - 1, numbered in the order of their values, as ties go to the
 * greater value. An alphabet has at most 65,536 symbols, and a length is below 2^31. Callers own
 * all memory, and nothing here keeps state between calls.
 */
#ifndef BLDAEMON_ESTIMATORS_H
#define BLDAEMON_ESTIMATORS_H

#include <stddef.h>
#include <stdint.h>

/* How a predictor did. Too short an input gives no predictions. */
typedef struct {
    uint32_t predictions;
    uint32_t correct;
    uint32_t longest_run; /* of correct predictions */
} est_score;

/* 6.3.2, on bits: how many collisions took two samples, and how many took three. */
void est_collisions(uint32_t *pairs, uint32_t *triples, const uint16_t *bits, size_t length);

/* 6.3.4, on bits: for each whole block, the distance to the last block of the same value, or its
 * own position from 1 if there is none. */
#define EST_BLOCK_BITS 6
void est_block_distances(uint32_t *distances, const uint16_t *bits, size_t length);

/* The starts of all suffixes in sorted order; and for each start, the length of the prefix that its
 * suffix shares with the next in that order. `length` is from 1 to 2^30. `buckets` has room for
 * `alphabet` elements, and for length / 2. To save memory, `samples` are uint8_t if the alphabet has
 * at most 256 symbols. Otherwise they are uint16_t. */
void est_sort_suffixes(int32_t *order, int32_t *shared, int32_t *buckets, const void *samples,
                       size_t length, size_t alphabet);

/* The order alone. It spoils `text`. */
void est_suffix_order(int32_t *order, int32_t *text, int32_t *buckets, size_t length, size_t alphabet);

/* 6.3.5 and 6.3.6. `common[i]` is the length of the prefix that neighbours i and i + 1 of the
 * suffix array share, and the last is 0. For each i from 1 to `count`, element i of the outputs is
 * the count of the commonest tuple of length shorter + i, and the number of pairs of equal tuples
 * of that length. The outputs have count + 1 elements, and `stack` twice as many. */
void est_tuple_counts(uint32_t *commonest, uint64_t *equal_pairs, uint32_t *stack,
                      const int32_t *common, size_t length, size_t shorter, size_t count);

/* 6.3.7 to 6.3.10. `scratch` is zeroed, aligned to 8 bytes and of the size given beside each. */
size_t est_multi_mcw_scratch(size_t alphabet);
est_score est_multi_mcw(void *scratch, const uint16_t *samples, size_t length, size_t alphabet);

est_score est_lag(const uint16_t *samples, size_t length);

size_t est_multi_mmc_scratch(size_t length);
est_score est_multi_mmc(void *scratch, const uint16_t *samples, size_t length, size_t alphabet);

size_t est_lz78y_bits_scratch(void);
est_score est_lz78y_bits(void *scratch, const uint16_t *bits, size_t length);

/* The standard bounds the contexts but not what follows them, so the caller chooses room for
 * 2^table_bits counts, with table_bits from 1 to 31. Returns 0 if that was too little. */
size_t est_lz78y_scratch(unsigned table_bits);
int est_lz78y(est_score *score, void *scratch, const uint16_t *samples, size_t length,
              unsigned table_bits);

#endif

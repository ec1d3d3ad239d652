/* The C core of bldaemon: exact extractors, and the counting behind the health tests.
 * They lie in extraction/ and health/, a kernel a file, over bits.c, contexts.c and vectors/.
 *
 * It allocates nothing, holds no mutable globals and calls nothing back. Callers own every buffer
 * and struct. Outputs come before inputs, and each size follows its pointer.
 *
 * Bit i of a bit string is bit i % 8 of byte i / 8, counted from the low bit. No function reads a
 * byte past the last bit it is given.
 *
 * cffi reads this file as it stands, so it holds plain declarations and integer macros only.
 */
#ifndef BLDAEMON_H
#define BLDAEMON_H

#include <stddef.h>
#include <stdint.h>

/* ---- Bit strings and CPU paths ---- */

/* Every path gives the same result, and may be used only where bl_has_path says so. From BL_AVX2 on,
 * each adds to the one before: BL_BMI2 needs a quick PEXT, and BL_AVX512 VPOPCNTDQ and VBMI2. */
typedef enum { BL_PORTABLE, BL_NEON, BL_AVX2, BL_BMI2, BL_AVX512, BL_PATHS } bl_path;
int bl_has_path(bl_path path);

typedef struct {
    uint64_t start, count;
} bl_span;

/* A bit string that grows. Writers store whole words, so `data` needs BL_SLACK spare bytes. */
#define BL_SLACK 16
typedef struct {
    uint8_t *data;
    uint64_t count;
} bl_bits;

void bl_append_bits(bl_bits *out, const uint8_t *in, bl_span span);
/* Mirror each byte. `out` may be `in`. */
void bl_mirror_bytes(uint8_t *out, const uint8_t *in, size_t size, bl_path path);
/* Add to 256 counts. */
void bl_count_bytes(uint64_t *counts, const uint8_t *in, size_t size);

/* ---- The alignment of wide words ---- */

typedef struct {
    uint32_t size, channels; /* bytes in a word, from 2 to 4, and words in a row */
    int big_endian;
} bl_words;

/* Adds to the points of an offset in bytes, row by row, until they reach `proof`. Returns how many
 * rows it weighed. It reads one row and size - 1 bytes past the last of them. */
size_t bl_weigh_offset(int *points, int proof, bl_words words, unsigned offset, const uint8_t *in,
                       size_t rows);

/* ---- Algorithm 6: one fair bit a walk, and at most one for two draws ---- */

typedef struct {
    uint64_t zeros, ones;
} bl_point;

/* The specification, as the paper prints it. It drops an unfinished last walk, and returns -1 if
 * a walk has more ones than `branches` has room for, else 0. */
int bl_literal_run(bl_bits *out, bl_point *branches, size_t capacity, const uint8_t *in,
                   uint64_t count);

typedef struct {
    bl_path path;
    uint16_t byte_steps[16 * 256];
} bl_automaton;

/* The walk under way. All zeros is a fresh one. */
typedef struct {
    uint64_t draws, ones;
} bl_walk;

void bl_automaton_init(bl_automaton *automaton, bl_path path);
void bl_automaton_run(bl_bits *out, bl_walk *walk, const bl_automaton *automaton,
                      const uint8_t *in, bl_span span);
/* A fresh walk on each span. */
void bl_automaton_each(bl_bits *out, const bl_automaton *automaton, const uint8_t *in,
                       const bl_span *spans, size_t count);

/* ---- The m-way sampler: one value in 0..m-1 a walk, and at most one for two draws ---- */

/* The ten smallest primes multiply to more than 2^32. */
#define BL_MAX_PRIMES 9
/* Binary walks shorter than this run on a table. At 128 it is 64 KiB and holds all but 2e-6 of
 * the walks for m = 2 at P(1) = 0.9. */
#define BL_PASCAL_ROWS 128

typedef struct {
    uint64_t modulus;
    uint32_t alphabet, primes;
    uint32_t prime[BL_MAX_PRIMES], exponent[BL_MAX_PRIMES];
    uint64_t *counts, *tree, *seen; /* each `alphabet` long, inside the caller's memory */
    uint64_t draws, distinct;
    uint64_t unit, rank, denominator;
    int64_t valuation[BL_MAX_PRIMES];
    uint32_t table_draws, table_ones;
    uint64_t table_rank;
    uint32_t pascal[BL_PASCAL_ROWS][BL_PASCAL_ROWS];
} bl_sampler;

/* 2 <= modulus <= 2^32, 2 <= alphabet <= 65536, and `memory` is 3 * alphabet zeros. */
void bl_sampler_init(bl_sampler *sampler, uint64_t *memory, uint64_t modulus, uint32_t alphabet);
void bl_sampler_restart(bl_sampler *sampler);
/* These return how many values they wrote. Every symbol must be below the alphabet. */
size_t bl_sampler_run(uint32_t *out, bl_sampler *sampler, const uint16_t *in, size_t count);
/* For alphabet 2. Do not mix with bl_sampler_run inside a walk. */
size_t bl_sampler_run_bits(uint32_t *out, bl_sampler *sampler, const uint8_t *in, bl_span span);
size_t bl_sampler_each(uint32_t *out, bl_sampler *sampler, const uint8_t *in,
                       const bl_span *spans, size_t count);

/* Uniform base-m digits to uniform bytes. `value` is uniform below `range`; start at 0 and 1.
 * A byte leaves whenever `range` reaches `reserve`, which is from 2^8 to 2^32. */
typedef struct {
    uint64_t value, range, reserve;
} bl_digits;

/* Writes at most 4 bytes a digit and 4 more, and returns how many. */
size_t bl_digits_to_bytes(uint8_t *out, bl_digits *state, uint64_t modulus,
                          const uint32_t *digits, size_t count);

/* ---- Recycle: a short piece's rank, at two levels ---- */

/* A piece is `words` words of `word_bits` bits, each from 1 to 64. From 1 to 63 `kept_bits` stay
 * behind between ranks; a rank fails to give its bits about once in 2^kept_bits. Only the tests
 * ask for less than the most, so that they can run every input. */
typedef struct {
    uint32_t word_bits, words, kept_bits;
} bl_ranking;

typedef struct {
    bl_path path;
    bl_ranking ranking;
    uint64_t binomial[65][65];       /* [length][ones] */
    uint64_t byte_ranks[8][57][256]; /* [place in the word][ones below it][byte] */
    uint8_t byte_ones[256];
} bl_recycler;

void bl_recycler_init(bl_recycler *recycler, bl_ranking ranking, bl_path path);
/* Each span is cut into pieces of its own, and gives fewer bits than it has. */
void bl_recycle_each(bl_bits *out, const bl_recycler *recycler, const uint8_t *in,
                     const bl_span *spans, size_t count);

/* ---- The margin: a universal hash of full rank ---- */

/* Each way to multiply gives the same bits. This CPU has every one up to its best. */
enum { BL_BY_COLUMNS, BL_CARRYLESS, BL_CARRYLESS_256, BL_CARRYLESS_512 };
int bl_best_multiply(void);

/* Adds bit j of the tail, times bit 8 * tail_size + i - j of `diagonals`, to bit i of the head.
 * Sizes are in bytes. `tail_size` is a multiple of BL_TAIL_STEP, and `diagonals` has
 * head_size + tail_size + BL_SLACK. */
#define BL_TAIL_STEP 16
void bl_margin_hash(uint8_t *head, size_t head_size, const uint8_t *tail, size_t tail_size,
                    const uint8_t *diagonals, int multiply);

/* ---- Contexts ---- */

/* A bit's context is its sample's phase, the `order` samples before, and the higher bits of its
 * own sample. There are period * 2^(width * order) * (2^width - 1) of them, phase by phase. */
typedef struct {
    uint32_t width, period, order;
} bl_layout;

/* Samples with no gap among them. The first `order` serve as history only. */
typedef struct {
    uint64_t start, count, phase;
} bl_segment;

size_t bl_context_total(bl_layout layout);
/* `in` is a bit string for width 1, and uint16 samples below 2^width otherwise.
 * Adds to counts[2 * context + bit]. */
void bl_context_count(uint32_t *counts, bl_layout layout, const void *in, bl_segment segment);
size_t bl_context_scratch_words(bl_layout layout, uint64_t count, bl_path path);
/* Gathers each context's bits into a span of `out`, which needs room for every input bit and
 * BL_SLACK. Where in `out` a span lies depends on the path. */
void bl_context_split(uint8_t *out, bl_span *spans, uint64_t *scratch, bl_layout layout,
                      const void *in, bl_segment segment, bl_path path);
/* Without this the spans are not exchangeable, and no extractor is exact on them. */
void bl_context_drop_last(bl_span *spans, size_t count);

/* For each bit of the samples, a row: that bit of each sample from the `order`th on, less its mean
 * among those with the same phase and history. `scratch` is zeroed, with width + 1 elements for each
 * phase and history, and one for each sample. */
void bl_context_residuals(float *rows, uint32_t *scratch, bl_layout layout, const uint16_t *in,
                          size_t count);

/* ---- Health ----
 *
 * `evidence` is -ln of the false-alarm probability that one test may spend on one window.
 * Each test fills in a finding only when it fails. */

typedef struct {
    int failed;
    uint64_t at;      /* the sample of this call at which the test failed */
    uint64_t windows; /* how many windows the evidence spans */
    uint64_t detail;  /* a lag, a period, a context or a distance */
    double observed, expected;
} bl_finding;

/* SP 800-90B 4.4.1. `in` is as for contexts. Start with a run of all zeros. */
typedef struct {
    uint64_t length;
    uint32_t value;
} bl_run;

void bl_repetition_test(bl_finding *finding, bl_run *run, uint64_t cutoff, uint32_t width,
                        const void *in, uint64_t count, bl_path path);

/* SP 800-90B 4.4.2, on whole blocks of these sizes. A bit string has a cutoff for each value;
 * wider samples use the first cutoff, on the first sample of each block. */
#define BL_PROPORTION_BITS 1024
#define BL_PROPORTION_SAMPLES 512
void bl_proportion_test(bl_finding *finding, const uint32_t *cutoffs, uint32_t width,
                        const void *in, uint64_t count, bl_path path);

/* Repeated blocks, at any distance and any bit offset. */
typedef struct {
    uint64_t fingerprint, position;
} bl_memo;

/* With an anchor every 1,792 bits, more than half of those 2^27 bits old are still in `recent`.
 * `sparse` keeps one anchor in 64, which makes that 2^32 bits. */
#define BL_RECENT_MEMOS 0x20000
#define BL_SPARSE_MEMOS 0x10000
#define BL_FIRST_MEMOS 0x400
typedef struct {
    uint64_t position;
    bl_memo recent[BL_RECENT_MEMOS], sparse[BL_SPARSE_MEMOS], first[BL_FIRST_MEMOS];
} bl_memory;

/* Sizes and the finding count bits. A repeat is `words` 64-bit words seen before. */
void bl_repeat_test(bl_finding *finding, bl_memory *memory, uint64_t words, uint64_t window,
                    const uint8_t *in, uint64_t count, bl_path path);

/* Dependence and drift of one or more streams of bits, over 1, 16 and 256 windows. */
#define BL_SCALES 3
#define BL_SCALE_STEP 16
#define BL_LAGS 18
/* Drift is judged against two bands. To leave the first is a fault, and the second only a move. */
enum { BL_FAULT, BL_MOVE, BL_LEVELS };
enum {
    BL_CORRELATION,
    BL_WALK_DEPENDENCE,
    BL_WALK_DRIFT,
    BL_WALK_MOVE,
    BL_BIAS_DRIFT,
    BL_BIAS_MOVE,
    BL_STREAM_TESTS
};

typedef struct {
    uint64_t bits, ones;
    uint64_t walks, walk_draws, walk_ones; /* of finished walks */
    double local_walks, local_draws;       /* as each shorter span's own bias would have them */
} bl_tally;

typedef struct {
    double low, high; /* where P(1) may lie */
} bl_band;

typedef struct {
    bl_band band[BL_LEVELS];
    bl_walk walk;
    bl_tally tally[BL_SCALES];
} bl_stream;

/* Pairs of ones at some lag, beyond what the counts of ones lead us to expect. */
typedef struct {
    double excess, variance;
    double unit; /* the excess that a correlation of 1 would give */
} bl_pairs;

/* Set the first seven members, and zero the rest. */
typedef struct {
    const bl_automaton *automaton;
    bl_stream *streams;
    size_t stream_count;
    uint8_t *scratch; /* a window's bits and BL_SLACK */
    double evidence, tolerance;
    double unexplained; /* the correlation that a chain may leave at the nearest lags, besides */
    uint64_t windows;
    bl_pairs pairs[BL_SCALES][BL_LAGS];
    double bias, mean_draws, expected_draws; /* the latest, for status */
    bl_finding findings[BL_STREAM_TESTS];
} bl_monitor;

/* Take in one segment: a whole span for each stream, or counts where only the bias is judged. */
void bl_monitor_take(bl_monitor *monitor, const uint8_t *in, const bl_span *spans);
void bl_monitor_take_counts(bl_monitor *monitor, const uint32_t *counts);
/* End a window. Returns 1 on failure. To go on after that, the caller clears the findings. */
int bl_monitor_judge(bl_monitor *monitor);
/* Go on after a move, with new bands. What was counted against the old ones is dropped. */
void bl_monitor_resume(bl_monitor *monitor);
/* One stream, window by window, up to the first failure. The last window may be short. */
int bl_monitor_bits(bl_monitor *monitor, uint64_t window, const uint8_t *in, uint64_t count);

/* The search that is too slow for every window: far lags, and P(1) by position in a period. */
#define BL_SURVEY_LAG 1024
#define BL_SURVEY_PERIOD 512
void bl_survey(bl_finding *lag, bl_finding *period, double evidence, double tolerance,
               const uint8_t *in, uint64_t count, bl_path path);

/* A gross correlation at those lags, window by window. The last may be short: below BL_ECHO_LEAST
 * bits it is passed over. */
#define BL_ECHO_LEAST 1024
void bl_echo_test(bl_finding *finding, double evidence, double tolerance, uint64_t window,
                  const uint8_t *in, uint64_t count, bl_path path);

/* The statistics, open so that tests can hold them against their definitions. */
bl_pairs bl_count_pairs(const uint8_t *in, bl_span span, uint64_t ones, uint64_t lag, bl_path path);
double bl_pairs_evidence(bl_pairs pairs, double tolerance);
double bl_expected_draws(double bias);
double bl_dependence_evidence(double walks, double zeros, double ones);
double bl_drift_evidence(double walks, double draws, double bias);

#endif

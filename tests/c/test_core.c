/* The C core on buffers of exactly the stated sizes, so that a sanitizer sees any overrun, and
 * with no Python, so that it runs on any CPU that can be emulated. */
#include <math.h>

#include "../../csrc/vectors/vectors.h"
#include "check.h"

static bl_path path;
static bl_automaton automaton;
static bl_recycler recycler;
static const bl_ranking WHOLE_WORDS = {64, 64, 63};

static uint32_t next_random(void)
{
    static uint64_t state = 1;
    state = state * 6364136223846793005u + 1442695040888963407u;
    return (uint32_t)(state >> 32);
}

static unsigned bit(const uint8_t *bits, uint64_t at) { return bits[at / 8] >> at % 8 & 1; }

static uint8_t *biased_bits(uint64_t count, double bias)
{
    uint8_t *bits = zeroed((count + 7) / 8);
    for (uint64_t i = 0; i < count; i++)
        bits[i / 8] |= (uint8_t)((next_random() < bias * 0x1p32) << i % 8);
    return bits;
}

static bl_bits room_for(uint64_t bits) { return (bl_bits){zeroed(bits / 8 + BL_SLACK), 0}; }

static void check_same(bl_bits a, bl_bits b)
{
    CHECK(a.count == b.count);
    for (uint64_t i = 0; i < a.count; i++)
        CHECK(bit(a.data, i) == bit(b.data, i));
    free(a.data);
    free(b.data);
}

static void automaton_equals_algorithm_6(uint64_t count, double bias, uint64_t longest_chunk)
{
    uint8_t *in = biased_bits(count, bias);
    bl_point *branches = zeroed(count * sizeof *branches);
    bl_bits literal = room_for(count / 2), fast = room_for(count / 2);
    CHECK(bl_literal_run(&literal, branches, count, in, count) == 0);
    bl_walk walk = {0, 0};
    for (bl_span span = {0, 0}; span.start < count; span.start += span.count) {
        span.count = next_random() % longest_chunk;
        span.count = span.count < count - span.start ? span.count : count - span.start;
        bl_automaton_run(&fast, &walk, &automaton, in, span);
    }
    check_same(literal, fast);
    free(branches);
    free(in);
}

static bl_bits recycled(const uint8_t *in, bl_span span, const bl_recycler *with)
{
    bl_bits out = room_for(span.count);
    bl_recycle_each(&out, with, in, &span, 1);
    return out;
}

static void recycle_paths_agree(uint64_t count, double bias)
{
    static bl_recycler portable;
    if (!portable.ranking.words)
        bl_recycler_init(&portable, WHOLE_WORDS, BL_PORTABLE);
    uint8_t *in = biased_bits(count + 3, bias);
    bl_bits out = recycled(in, (bl_span){3, count}, &recycler);
    double entropy = -bias * log2(bias) - (1 - bias) * log2(1 - bias);
    CHECK(count < 100000 || fabs((double)out.count / (double)count / entropy - 0.99) < 0.03);
    check_same(out, recycled(in, (bl_span){3, count}, &portable));
    free(in);
}

/* ---- Exactness: among inputs with as many ones, all outputs of one length are equally common */

enum { LENGTH = 12, MOST_OUTPUTS = 1 << LENGTH };
typedef struct {
    uint32_t value, choices; /* one of so many */
} outcome;

static outcome of_bits(bl_bits out)
{
    outcome result = {0, 1};
    for (uint64_t i = 0; i < out.count; i++)
        result = (outcome){2 * result.value + bit(out.data, i), 2 * result.choices};
    free(out.data);
    return result;
}

static outcome by_automaton(const uint8_t *in)
{
    bl_bits out = room_for(LENGTH);
    bl_automaton_each(&out, &automaton, in, &(bl_span){0, LENGTH}, 1);
    return of_bits(out);
}

static outcome by_recycle(const uint8_t *in)
{
    return of_bits(recycled(in, (bl_span){0, LENGTH}, &recycler));
}

static bl_sampler sampler;

static outcome by_sampler(const uint8_t *in)
{
    uint32_t values[LENGTH / 2];
    size_t made = bl_sampler_each(values, &sampler, in, &(bl_span){0, LENGTH}, 1);
    outcome result = {0, 1};
    for (size_t i = 0; i < made; i++)
        result = (outcome){6 * result.value + values[i], 6 * result.choices};
    return result;
}

static outcome by_first_bit(const uint8_t *in) { return (outcome){in[0] & 1, 2}; }

static int is_exact(outcome (*extract)(const uint8_t *))
{
    /* Outputs with n choices are counted in places n to 2n - 1. */
    uint32_t(*seen)[2 * MOST_OUTPUTS] = zeroed((LENGTH + 1) * sizeof *seen);
    int exact = 1, any_output = 0;
    for (int pass = 0; pass < 2; pass++) {
        for (unsigned word = 0; word < 1 << LENGTH; word++) {
            outcome made = extract((uint8_t[]){word & 0xFF, word >> 8});
            uint32_t *counts = seen[__builtin_popcount(word)] + made.choices;
            counts[made.value] += pass == 0;
            exact &= pass == 0 || counts[made.value] == counts[(made.value + 1) % made.choices];
            any_output |= made.choices > 1;
        }
    }
    free(seen);
    return exact && any_output;
}

static void extractors_are_exact(void)
{
    uint64_t memory[6] = {0};
    bl_sampler_init(&sampler, memory, 6, 2);
    CHECK(is_exact(by_automaton) && is_exact(by_sampler) && !is_exact(by_first_bit));
    for (uint32_t word_bits = 1; word_bits <= 13; word_bits++) {
        bl_recycler_init(&recycler, (bl_ranking){word_bits, 4, 2}, path);
        CHECK(is_exact(by_recycle));
    }
}

/* ---- The rest ---- */

static size_t sample_symbols(uint32_t *out, uint64_t m, uint32_t alphabet, const uint16_t *in,
                             size_t count)
{
    uint64_t *memory = zeroed(3 * sizeof *memory * alphabet);
    bl_sampler_init(&sampler, memory, m, alphabet);
    size_t made = bl_sampler_run(out, &sampler, in, count);
    free(memory);
    return made;
}

static void the_table_equals_the_general_sampler(uint64_t m, double bias)
{
    enum { COUNT = 20000 };
    static uint16_t symbols[COUNT];
    static uint32_t general[COUNT / 2], tabled[COUNT / 2];
    uint8_t *in = biased_bits(COUNT, bias);
    for (size_t i = 0; i < COUNT; i++)
        symbols[i] = (uint16_t)bit(in, i);
    size_t made = sample_symbols(general, m, 2, symbols, COUNT);
    uint64_t memory[6] = {0};
    bl_sampler_init(&sampler, memory, m, 2);
    CHECK(made && made == bl_sampler_run_bits(tabled, &sampler, in, (bl_span){0, COUNT}));
    CHECK(memcmp(general, tabled, made * sizeof *general) == 0);
    free(in);
}

static void the_widest_sampler_gives_balanced_bytes(void)
{
    enum { COUNT = 100000 };
    static uint16_t symbols[COUNT];
    static uint32_t values[COUNT / 2];
    for (size_t i = 0; i < COUNT; i++)
        symbols[i] = (uint16_t)(next_random() >> 16);
    size_t made = sample_symbols(values, UINT64_C(1) << 32, 65536, symbols, COUNT);
    uint8_t *bytes = zeroed(4 * made + 4);
    size_t size = bl_digits_to_bytes(bytes, &(bl_digits){0, 1, 1 << 24}, 1ull << 32, values, made);
    uint64_t counts[256] = {0};
    bl_mirror_bytes(bytes, bytes, size, path);
    bl_count_bytes(counts, bytes, size);
    for (unsigned value = 0; value < 256; value++)
        CHECK(counts[value] > size / 256 / 3 && counts[value] < size / 256 * 2);
    free(bytes);
}

static void contexts_keep_every_bit_in_order(bl_layout layout, uint64_t count)
{
    uint8_t *bits = biased_bits(count, 0.6);
    uint16_t *samples = zeroed(count * sizeof *samples);
    for (uint64_t i = 0; i < count; i++)
        samples[i] = (uint16_t)(layout.width == 1 ? bit(bits, i) : next_random() >> (32 - layout.width));
    const void *in = layout.width == 1 ? (void *)bits : samples;
    size_t total = bl_context_total(layout), nodes = (1u << layout.width) - 1;
    uint32_t *counts = zeroed(2 * total * sizeof *counts);
    bl_span *spans = zeroed(total * sizeof *spans);
    uint8_t *out = room_for(count * layout.width).data;
    bl_segment segment = {0, count, 1};
    bl_context_count(counts, layout, in, segment);
    uint64_t *scratch = zeroed(bl_context_scratch_words(layout, count, path) * sizeof *scratch);
    bl_context_split(out, spans, scratch, layout, in, segment, path);
    for (uint64_t i = layout.order; i < count; i++) {
        size_t state = (i + 1) % layout.period, node = 1;
        for (uint64_t back = layout.order; back; back--)
            state = state << layout.width | samples[i - back];
        for (unsigned below = layout.width; below--;) {
            bl_span *span = &spans[state * nodes + node - 1];
            unsigned value = samples[i] >> below & 1;
            CHECK(span->count-- && bit(out, span->start++) == value);
            CHECK(counts[2 * (span - spans) + value]--);
            node = 2 * node + value;
        }
    }
    for (size_t i = 0; i < total; i++)
        CHECK(spans[i].count + counts[2 * i] + counts[2 * i + 1] == 0);
    if (count > layout.order) {
        size_t states = total / nodes, length = count - layout.order;
        float *rows = zeroed(layout.width * length * sizeof *rows);
        uint32_t *visits = zeroed((count + states * (layout.width + 1)) * sizeof *visits);
        bl_context_residuals(rows, visits, layout, samples, count);
        CHECK(fabsf(rows[layout.width * length - 1]) < 1);
        free(rows), free(visits);
    }
    free(scratch), free(out), free(spans), free(counts), free(samples), free(bits);
}

static void the_margin_equals_its_matrix(size_t head_size, size_t tail_size, int carryless)
{
    uint8_t *head = biased_bits(8 * head_size, 0.5), *tail = biased_bits(8 * tail_size, 0.5);
    uint8_t *diagonals = biased_bits(8 * (head_size + tail_size + BL_SLACK), 0.5);
    uint8_t *out = memcpy(zeroed(head_size), head, head_size);
    bl_margin_hash(out, head_size, tail, tail_size, diagonals, carryless);
    for (size_t i = 0; i < 8 * head_size; i++) {
        unsigned sum = bit(head, i);
        for (size_t j = 0; j < 8 * tail_size; j++)
            sum ^= bit(tail, j) & bit(diagonals, 8 * tail_size + i - j);
        CHECK(bit(out, i) == sum);
    }
    free(out), free(diagonals), free(tail), free(head);
}

/* Words with noise in their low four bits, after `slip` stray bytes. */
static void only_the_true_offset_is_proved(bl_words words, unsigned slip)
{
    const int proof = 96;
    size_t rows = 400, row = words.size * words.channels, size = (rows + 1) * row + words.size - 1;
    uint8_t *in = zeroed(size);
    for (size_t at = slip; at < size; at++) {
        unsigned place = (unsigned)((at - slip) % words.size);
        if (place == (words.big_endian ? words.size - 1 : 0))
            in[at] = (uint8_t)(next_random() % 16);
    }
    for (unsigned offset = 0; offset < words.size; offset++) {
        int points = 0;
        size_t weighed = bl_weigh_offset(&points, proof, words, offset, in, rows);
        CHECK((points >= proof) == (weighed < rows));
        /* After a slip, any offset that is nearer the truth than 0 may have a proof too. */
        if (offset == slip || !offset || !slip)
            CHECK((points >= proof) == (offset == slip));
    }
    free(in);
}

static void pairs_are_counted_at_every_lag(uint64_t count, double bias)
{
    uint8_t *in = biased_bits(count, bias);
    unsigned words = count < 4096 ? (unsigned)count / 128 : 32, lag_words = count < 4096 ? 5 : 17;
    uint32_t counts[64 * 17];
    loops_of(path)->lagged_pairs(counts, in, words, lag_words);
    for (uint64_t lag = 0; lag < 64 * lag_words; lag++) {
        uint64_t head = 0, all = 0, steps = (count - lag - 1) / PAIRS_STEP;
        for (uint64_t i = 0; i < 64 * words; i++)
            head += bit(in, i) & bit(in, i + lag);
        CHECK(counts[lag] == head);
        if (lag % 37)
            continue;
        for (uint64_t i = 0; i < steps * PAIRS_STEP; i++)
            all += bit(in, i) & bit(in, i + lag);
        CHECK(loops_of(path)->pairs(in, lag, steps) == all);
    }
    free(in);
}

static void a_run_fails_at_its_cutoff_wherever_it_lies(uint64_t cutoff)
{
    enum { COUNT = 3 * 2048 + 70 };
    for (uint64_t start = 1; start + cutoff < COUNT; start += start / 300 == 6 ? 1 : 53) {
        for (uint64_t length = cutoff - 1; length <= cutoff; length++) {
            uint8_t in[COUNT / 8 + 1] = {0};
            for (uint64_t i = 0, value = cutoff % 2; i < COUNT; i++) {
                value ^= i <= start || i >= start + length;
                in[i / 8] |= (uint8_t)(value << i % 8);
            }
            bl_finding found = {0};
            bl_repetition_test(&found, &(bl_run){0, 0}, cutoff, 1, in, COUNT, path);
            CHECK(found.failed == (length == cutoff) && found.at == found.failed * (start + cutoff - 1));
        }
    }
}

/* A bit for each of: repetition, proportion, repeat, the monitor, and the survey. */
static unsigned failed_tests(const uint8_t *in, uint64_t count)
{
    enum { WINDOW = 1 << 14 };
    bl_finding found[5] = {{0}};
    bl_repetition_test(&found[0], &(bl_run){0, 0}, 100, 1, in, count, path);
    bl_proportion_test(&found[1], (uint32_t[]){700, 900}, 1, in, count, path);
    bl_memory *memory = zeroed(sizeof *memory);
    bl_repeat_test(&found[2], memory, 3, WINDOW, in, count, path);
    bl_stream stream = {.band = {{0.6, 0.8}, {0, 1}}};
    bl_monitor monitor = {.automaton = &automaton, .streams = &stream, .stream_count = 1,
                          .scratch = room_for(WINDOW).data, .evidence = 25, .tolerance = 0.002};
    unsigned monitored = (unsigned)bl_monitor_bits(&monitor, WINDOW, in, count);
    bl_survey(&found[3], &found[4], 25, 0.002, in, count, path);
    bl_finding echo = {0};
    bl_echo_test(&echo, 25, 0.002, WINDOW, in, count, path);
    CHECK(echo.failed == found[3].failed);
    free(monitor.scratch);
    free(memory);
    return (unsigned)(found[0].failed | found[1].failed << 1 | found[2].failed << 2) |
           monitored << 3 | (unsigned)(found[3].failed | found[4].failed) << 4;
}

static void health_tests_tell_noise_from_faults(void)
{
    enum { COUNT = 70001 };
    uint8_t *in = biased_bits(COUNT, 0.7);
    CHECK(failed_tests(in, COUNT) == 0);
    for (uint64_t count = BL_ECHO_LEAST - 1; count < 5000; count += 61) {
        uint8_t *brief = biased_bits(count, 0.7);
        CHECK(failed_tests(brief, count) == 0);
        free(brief);
    }
    memcpy(in + 4001, in, 4000);
    CHECK(failed_tests(in, COUNT) == 0x04);
    memset(in, 0x55, COUNT / 8);
    CHECK(failed_tests(in, COUNT) == 0x1C);
    memset(in, 0, COUNT / 8);
    CHECK((failed_tests(in, COUNT) & 0x0F) == 0x0F);
    free(in);
}

int main(void)
{
    const double biases[] = {0.5, 0.7, 0.02, 0.999};
    const bl_layout layouts[] = {{1, 1, 0},  {1, 2, 8}, {1, 7, 13}, {1, 1, 15}, {1, 1000, 1},
                                 {3, 2, 2}, {4, 3, 1}, {12, 1, 0}, {16, 1, 0}};
    const char *const paths[] = {"portable", "NEON", "AVX2", "BMI2", "AVX-512"};
    const char *const multiplies[] = {"portable", "carry-less", "256-bit", "512-bit"};
    for (path = BL_PORTABLE; path < BL_PATHS; path++) {
        if (!bl_has_path(path))
            continue;
        bl_automaton_init(&automaton, path);
        bl_recycler_init(&recycler, WHOLE_WORDS, path);
        for (size_t i = 0; i < 4; i++) {
            for (uint64_t count = 1; count < 300; count++) {
                automaton_equals_algorithm_6(count, biases[i], 300);
                recycle_paths_agree(count, biases[i]);
            }
            automaton_equals_algorithm_6(200000, biases[i], 3000);
            the_table_equals_the_general_sampler(6, biases[i]);
            the_table_equals_the_general_sampler(143, biases[i]);
        }
        automaton_equals_algorithm_6(3000000, 2e-6, 1000000);
        recycle_paths_agree(1 << 20, 0.7);
        extractors_are_exact();
        the_widest_sampler_gives_balanced_bytes();
        for (size_t i = 0; i < sizeof layouts / sizeof *layouts; i++)
            for (uint64_t count = 1; count < 50000; count = 3 * count + 1)
                contexts_keep_every_bit_in_order(layouts[i], count);
        for (uint64_t count = 1100; count < 70000; count = 2 * count + 3) {
            pairs_are_counted_at_every_lag(count, 0.7);
            pairs_are_counted_at_every_lag(count, 1);
        }
        for (uint64_t cutoff = 2; cutoff < 200; cutoff += 1 + cutoff / 8)
            a_run_fails_at_its_cutoff_wherever_it_lies(cutoff);
        health_tests_tell_noise_from_faults();
        printf("core, %s path: ok\n", paths[path]);
    }
    for (int carryless = 0; carryless <= bl_best_multiply(); carryless++) {
        for (size_t size = 1; size < 6000; size += 1 + size / 2)
            the_margin_equals_its_matrix(size, BL_TAIL_STEP * (1 + size % 5), carryless);
        printf("margin, %s path: ok\n", multiplies[carryless]);
    }
    for (uint32_t size = 2; size <= 4; size++)
        for (unsigned kind = 0; kind < 4; kind++)
            for (unsigned slip = 0; slip < size; slip++)
                only_the_true_offset_is_proved((bl_words){size, 1 + kind / 2, kind % 2}, slip);
    printf("alignment: ok\n");
    return 0;
}

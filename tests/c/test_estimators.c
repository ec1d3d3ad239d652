/* The estimators' loops on buffers of exactly the stated sizes, so that a sanitizer sees any
 * overrun. The Python tests compare the counts with the standard's definitions in more depth. */
#include "../../csrc/sp800_90b/estimators.h"

#include "check.h"

/* Seeded noise that starts over after `period` samples. */
static uint16_t *make_samples(size_t length, size_t alphabet, size_t period)
{
    uint16_t *samples = zeroed(length * sizeof *samples);
    uint64_t state = length;
    for (size_t i = 0; i < length; i++) {
        state = state * 6364136223846793005u + 1442695040888963407u;
        samples[i] = i < period ? (uint16_t)((state >> 33) % alphabet) : samples[i - period];
    }
    return samples;
}

static int same(est_score a, est_score b)
{
    return a.predictions == b.predictions && a.correct == b.correct &&
           a.longest_run == b.longest_run;
}

static void check_score(est_score score, size_t length, size_t unpredicted, size_t period)
{
    CHECK(score.predictions == (length > unpredicted ? length - unpredicted : 0));
    CHECK(score.longest_run <= score.correct && score.correct <= score.predictions);
    CHECK(period > 1 || score.longest_run == score.predictions);
}

static est_score run_mcw(const uint16_t *samples, size_t length, size_t alphabet)
{
    void *scratch = zeroed(est_multi_mcw_scratch(alphabet));
    est_score score = est_multi_mcw(scratch, samples, length, alphabet);
    free(scratch);
    return score;
}

static est_score run_mmc(const uint16_t *samples, size_t length, size_t alphabet)
{
    void *scratch = zeroed(est_multi_mmc_scratch(length));
    est_score score = est_multi_mmc(scratch, samples, length, alphabet);
    free(scratch);
    return score;
}

static est_score run_lz78y(const uint16_t *samples, size_t length)
{
    est_score score;
    for (unsigned table_bits = 1;; table_bits += 5) {
        void *scratch = zeroed(est_lz78y_scratch(table_bits));
        int done = est_lz78y(&score, scratch, samples, length, table_bits);
        free(scratch);
        if (done)
            return score;
    }
}

static est_score literal_lag(const uint16_t *samples, size_t length)
{
    est_score score = {0};
    uint32_t scores[129] = {0}, run = 0;
    for (size_t i = 1, winner = 1; i < length; i++) {
        run = samples[i - winner] == samples[i] ? run + 1 : 0;
        score.predictions++;
        score.correct += run > 0;
        score.longest_run = run > score.longest_run ? run : score.longest_run;
        for (size_t lag = 1; lag <= 128 && lag <= i; lag++)
            if (samples[i - lag] == samples[i] && ++scores[lag] >= scores[winner])
                winner = lag;
    }
    return score;
}

/* The shortcuts for bits must equal the general code, which a wider alphabet selects. */
static void test_bits(const uint16_t *bits, size_t length, size_t period)
{
    CHECK(same(run_mcw(bits, length, 2), run_mcw(bits, length, 3)));
    CHECK(same(run_mmc(bits, length, 2), run_mmc(bits, length, 65536)));
    void *scratch = zeroed(est_lz78y_bits_scratch());
    CHECK(same(est_lz78y_bits(scratch, bits, length), run_lz78y(bits, length)));
    free(scratch);

    uint32_t pairs, triples;
    est_collisions(&pairs, &triples, bits, length);
    CHECK(length - (2 * pairs + 3 * triples) <= 2);
    CHECK(period > 1 || pairs == length / 2);

    size_t blocks = length / EST_BLOCK_BITS;
    uint32_t *distances = zeroed(blocks * sizeof *distances);
    est_block_distances(distances, bits, length);
    for (size_t i = 0; i < blocks; i++) {
        CHECK(distances[i] >= 1 && distances[i] <= i + 1);
        CHECK(distances[i] == i + 1 ||
              !memcmp(bits + i * EST_BLOCK_BITS, bits + (i - distances[i]) * EST_BLOCK_BITS,
                      EST_BLOCK_BITS * sizeof *bits));
    }
    free(distances);
}

static void test_predictors(size_t length, size_t alphabet, size_t period)
{
    uint16_t *samples = make_samples(length, alphabet, period);
    check_score(run_mcw(samples, length, alphabet), length, 63, period);
    check_score(run_mmc(samples, length, alphabet), length, 2, period);
    check_score(run_lz78y(samples, length), length, 17, period);
    CHECK(same(est_lag(samples, length), literal_lag(samples, length)));
    if (alphabet == 2)
        test_bits(samples, length, period);
    free(samples);
}

/* In a constant input neighbours share 1, 2, 3, ... symbols, which is the deepest stack. */
static void test_tuples_of_a_constant(size_t length, size_t shorter, size_t count)
{
    int32_t *common = zeroed(length * sizeof *common);
    uint32_t *commonest = zeroed((count + 1) * sizeof *commonest);
    uint32_t *stack = zeroed(2 * (count + 1) * sizeof *stack);
    uint64_t *pairs = zeroed((count + 1) * sizeof *pairs);
    for (size_t i = 0; i + 1 < length; i++)
        common[i] = (int32_t)i + 1;
    est_tuple_counts(commonest, pairs, stack, common, length, shorter, count);
    for (size_t i = 1; i <= count; i++) {
        uint64_t places = length - (shorter + i) + 1;
        CHECK(commonest[i] == places && pairs[i] == places * (places - 1) / 2);
    }
    free(common);
    free(commonest);
    free(stack);
    free(pairs);
}

static void check_suffixes(const uint16_t *samples, size_t length, size_t alphabet)
{
    int32_t *order = zeroed(length * sizeof *order), *shared = zeroed(length * sizeof *shared);
    int32_t *buckets = zeroed((alphabet > length / 2 ? alphabet : length / 2) * sizeof *buckets);
    uint8_t *narrow = zeroed(length);
    for (size_t i = 0; i < length; i++)
        narrow[i] = (uint8_t)samples[i];
    const void *given = alphabet <= 256 ? (const void *)narrow : samples;
    est_sort_suffixes(order, shared, buckets, given, length, alphabet);
    for (size_t i = 0; i + 1 < length; i++) {
        size_t a = (size_t)order[i], b = (size_t)order[i + 1], common = (size_t)shared[a];
        CHECK(memcmp(samples + a, samples + b, common * sizeof *samples) == 0);
        CHECK(b + common < length);
        CHECK(a + common == length || samples[a + common] < samples[b + common]);
    }
    CHECK(shared[order[length - 1]] == 0);
    free(order), free(shared), free(buckets), free(narrow);
}

int main(void)
{
    static const size_t lengths[] = {0, 1, 2, 3, 17, 18, 64, 129, 4097};
    static const size_t alphabets[] = {2, 7, 65536};
    for (size_t a = 0; a < sizeof alphabets / sizeof *alphabets; a++) {
        for (size_t n = 0; n < sizeof lengths / sizeof *lengths; n++) {
            test_predictors(lengths[n], alphabets[a], 1);
            test_predictors(lengths[n], alphabets[a], 100);
        }
        test_predictors(220000, alphabets[a], 200000); /* fills the models and the dictionary */
    }
    for (size_t length = 1; length < 20000; length += 1 + length / 8) {
        for (size_t a = 0; a < sizeof alphabets / sizeof *alphabets; a++) {
            for (size_t period = 1; period < 2 * length; period *= 5) {
                uint16_t *samples = make_samples(length, alphabets[a], period);
                check_suffixes(samples, length, alphabets[a]);
                free(samples);
            }
        }
    }
    test_tuples_of_a_constant(1, 0, 0);
    test_tuples_of_a_constant(100000, 0, 99999); /* more pairs than 32 bits hold */
    test_tuples_of_a_constant(100000, 500, 1000);
    puts("estimators: ok");
    return 0;
}

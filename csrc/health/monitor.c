/* Dependence and drift, judged over 1, 16 and 256 windows: gross faults at once, faint ones soon.
 *
 * Each test divides its false-alarm probability evenly among its scales, lags,
 * streams and tails, which adds the logarithm of their number to the evidence it needs.
 */
#include <math.h>

#include "../bits.h"

/* Every short lag, and the two word sizes at which a broken wire or buffer would show. */
static const uint8_t LAGS[BL_LAGS] = {1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16, 32, 64};
/* A stream is tested at a lag once it has a word for each step of it. That bounds the cost. */
#define BITS_A_LAG 64
/* The bounds on T take a search, so they run only when the mean is off by this many times
 * E(T) / sqrt(walks). That is under 4 standard deviations at P(1) = 0.5, where an alarm takes 10. */
#define WORTH_A_SEARCH 2.5
#define FEWEST_WALKS 16
/* With so many walks a span's own bias gives E(T) to a few parts in a thousand. */
#define LOCAL_WALKS 256
/* What a chain leaves unexplained lies this near. A wandering bias shows at every lag. */
#define NEAR_LAGS 4

static void fail(bl_monitor *monitor, int test, int scale, uint64_t detail, double observed,
                 double expected)
{
    uint64_t windows = (uint64_t)pow(BL_SCALE_STEP, scale);
    /* A window that shows dependence is no part of the longer spans, whose failure is then news. */
    int longer = windows > monitor->findings[test].windows &&
                 (test == BL_CORRELATION || test == BL_WALK_DEPENDENCE);
    if (!monitor->findings[test].failed || longer)
        monitor->findings[test] = (bl_finding){1, 0, windows, detail, observed, expected};
}

static void add_pairs(bl_pairs *sum, bl_pairs more)
{
    sum->excess += more.excess;
    sum->variance += more.variance;
    sum->unit += more.unit;
}

static void add_tally(bl_tally *sum, bl_tally more)
{
    sum->bits += more.bits;
    sum->ones += more.ones;
    sum->walks += more.walks;
    sum->walk_draws += more.walk_draws;
    sum->walk_ones += more.walk_ones;
    sum->local_walks += more.local_walks;
    sum->local_draws += more.local_draws;
}

/* All that a chain leaves could lie in one stream, which has this share of the bits. */
static double tolerance_of(const bl_monitor *monitor, double share)
{
    return monitor->tolerance + monitor->unexplained / sqrt(share);
}

static void judge_pairs(bl_monitor *monitor, bl_pairs pairs, int scale, int lag, double share,
                        double needed)
{
    /* The normal exponent is never below Bennett's, and needs no logarithm. */
    if (pairs.excess * pairs.excess > 2 * needed * pairs.variance &&
        bl_pairs_evidence(pairs, lag < NEAR_LAGS ? tolerance_of(monitor, share)
                                                 : monitor->tolerance) > needed)
        fail(monitor, BL_CORRELATION, scale, LAGS[lag], pairs.excess / pairs.unit, 0);
}

/* Half of the test's budget goes to the sums over streams, and half to each stream alone. */
static double pairs_needed(const bl_monitor *monitor, double cases)
{
    return monitor->evidence + log(2 * 2 * BL_LAGS * cases);
}

INLINE void take_pairs(bl_monitor *monitor, const uint8_t *in, bl_span span, uint64_t ones,
                       double share, double needed)
{
    if (ones == 0 || ones == span.count)
        return;
    for (int lag = 0; lag < BL_LAGS && span.count >= (uint64_t)BITS_A_LAG * LAGS[lag]; lag++) {
        bl_pairs pairs = bl_count_pairs(in, span, ones, LAGS[lag], monitor->automaton->path);
        add_pairs(&monitor->pairs[0][lag], pairs);
        if (monitor->stream_count > 1)
            judge_pairs(monitor, pairs, 0, lag, share, needed);
    }
}

static void take_walks(bl_monitor *monitor, bl_stream *stream, const uint8_t *in, bl_span span,
                       uint64_t ones)
{
    bl_walk before = stream->walk;
    bl_bits outcomes = {monitor->scratch, 0};
    bl_automaton_run(&outcomes, &stream->walk, monitor->automaton, in, span);
    add_tally(&stream->tally[0], (bl_tally){span.count, ones, outcomes.count,
                                            before.draws + span.count - stream->walk.draws,
                                            before.ones + ones - stream->walk.ones, 0, 0});
}

static int within(bl_band band, double ones, double bits)
{
    return ones >= band.low * bits && ones <= band.high * bits;
}

/* Returns E(T) for the stream's own histogram. */
static double judge_walks(bl_monitor *monitor, size_t index, int scale, double share, double needed)
{
    bl_stream *stream = &monitor->streams[index];
    bl_tally *tally = &stream->tally[scale];
    double walks = (double)tally->walks, draws = (double)tally->walk_draws;
    double ones = (double)tally->walk_ones, mean = draws / walks;
    double expected = bl_expected_draws(ones / draws), slack = 1 + tolerance_of(monitor, share);
    /* E(T) is convex, so a bias that moves between spans lengthens the walks. That is no fault. */
    if (tally->local_walks > 0)
        slack += fabs(tally->local_draws / tally->local_walks / expected - 1);
    else if (walks >= LOCAL_WALKS)
        tally->local_walks = walks, tally->local_draws = walks * expected;
    double leeway = slack + WORTH_A_SEARCH / sqrt(walks);
    int usual = mean < expected * leeway && mean > expected / leeway;

    /* The bounds hold for one triple of counts; there are fewer than draws^3. */
    if (!usual) {
        double tolerated = mean > expected ? walks * slack : walks / slack;
        if (bl_dependence_evidence(tolerated, draws - ones, ones) > needed + 3 * log(draws))
            fail(monitor, BL_WALK_DEPENDENCE, scale, index, mean, expected);
    }
    for (int level = 0; level < BL_LEVELS; level++) {
        bl_band band = stream->band[level];
        /* Dependence moves T too, and must not pass for a move. */
        if (within(band, ones, draws) && (usual || level == BL_MOVE))
            continue;
        /* Walks grow stochastically longer as P(1) leaves 1/2, so the band's extremes decide. */
        double fairest = fmin(fmax(0.5, band.low), band.high);
        double rarest = fmin(band.low, 1 - band.high), enough = needed + 3 * log(draws);
        double shortest = bl_expected_draws(fairest), longest = bl_expected_draws(rarest);
        if (mean < shortest / leeway && bl_drift_evidence(walks / slack, draws, fairest) > enough)
            fail(monitor, BL_WALK_DRIFT + level, scale, index, mean, shortest);
        if (mean > longest * leeway && bl_drift_evidence(walks * slack, draws, rarest) > enough)
            fail(monitor, BL_WALK_DRIFT + level, scale, index, mean, longest);
    }
    return expected;
}

static double log_ratio(double count, double expected)
{
    return count > 0 ? count * log(count / expected) : 0;
}

/* Each stream bets 1/streams of its stake on leaving its band, through the Krichevsky-Trofimov
 * mixture, which comes within 2 sqrt(n) of the best fit. The product of the stakes is a
 * martingale, and keeping the rest back costs it a factor of 4 at most. */
static void judge_bias(bl_monitor *monitor, int level, int scale)
{
    double total = 0, most = 0, seen = 0, edge_seen = 0;
    size_t worst = 0;
    for (size_t i = 0; i < monitor->stream_count; i++) {
        const bl_stream *stream = &monitor->streams[i];
        double n = (double)stream->tally[scale].bits, k = (double)stream->tally[scale].ones;
        bl_band band = stream->band[level];
        if (within(band, k, n))
            continue;
        double edge = k < band.low * n ? band.low : band.high;
        double gain = log_ratio(k, n * edge) + log_ratio(n - k, n * (1 - edge)) -
                      log(2 * sqrt(n) * (double)monitor->stream_count);
        total += fmax(gain, 0);
        if (gain > most)
            most = gain, worst = i, seen = k / n, edge_seen = edge;
    }
    if (total > monitor->evidence + log(4 * BL_SCALES))
        fail(monitor, BL_BIAS_DRIFT + level, scale, worst, seen, edge_seen);
}

/* Pour a scale into the next. A span that showed dependence has been answered for, and is left out,
 * or one click would fail the longer spans too. The evidence of the other spans stays. */
static void pour(bl_monitor *monitor, int scale)
{
    uint64_t span = (uint64_t)pow(BL_SCALE_STEP, scale);
    int kept = scale < BL_SCALES - 1 && monitor->findings[BL_CORRELATION].windows != span &&
               monitor->findings[BL_WALK_DEPENDENCE].windows != span &&
               monitor->findings[BL_WALK_DRIFT].windows != span;
    for (int lag = 0; lag < BL_LAGS; lag++) {
        if (kept)
            add_pairs(&monitor->pairs[scale + 1][lag], monitor->pairs[scale][lag]);
        monitor->pairs[scale][lag] = (bl_pairs){0, 0, 0};
    }
    for (size_t i = 0; i < monitor->stream_count; i++) {
        bl_tally *tally = &monitor->streams[i].tally[scale];
        if (tally->bits == 0)
            continue;
        if (kept)
            add_tally(tally + 1, *tally);
        *tally = (bl_tally){0};
    }
}

static void judge_scale(bl_monitor *monitor, int scale)
{
    double needed = pairs_needed(monitor, BL_SCALES);
    for (int lag = 0; lag < BL_LAGS; lag++)
        judge_pairs(monitor, monitor->pairs[scale][lag], scale, lag, 1, needed);
    for (int level = 0; level < BL_LEVELS; level++)
        judge_bias(monitor, level, scale);

    double bits = 0, ones = 0, walks = 0, draws = 0, expected = 0;
    for (size_t i = 0; i < monitor->stream_count; i++)
        bits += (double)monitor->streams[i].tally[scale].bits;
    needed = monitor->evidence + log(2.0 * BL_SCALES * (double)monitor->stream_count);
    for (size_t i = 0; i < monitor->stream_count; i++) {
        bl_tally *tally = &monitor->streams[i].tally[scale];
        if (tally->bits == 0)
            continue;
        ones += (double)tally->ones;
        if (tally->walks >= FEWEST_WALKS) {
            walks += (double)tally->walks;
            draws += (double)tally->walk_draws;
            expected += (double)tally->walks *
                        judge_walks(monitor, i, scale, (double)tally->bits / bits, needed);
        }
    }
    /* Status shows the middle scale, which is steadier, as soon as there is one. */
    if (bits > 0 && scale == (monitor->windows >= BL_SCALE_STEP)) {
        monitor->bias = ones / bits;
        monitor->mean_draws = walks > 0 ? draws / walks : 0;
        monitor->expected_draws = walks > 0 ? expected / walks : 0;
    }
}

INLINE void take(bl_monitor *monitor, const uint8_t *in, const bl_span *spans)
{
    double needed = pairs_needed(monitor, (double)monitor->stream_count), bits = 0;
    for (size_t i = 0; i < monitor->stream_count; i++)
        bits += (double)spans[i].count;
    for (size_t i = 0; i < monitor->stream_count; i++) {
        bl_span span = spans[i];
        if (span.count == 0)
            continue;
        uint64_t ones = count_ones(in, span);
        take_walks(monitor, &monitor->streams[i], in, span, ones);
        /* Only without its last bit is a context's sequence exchangeable. */
        span.count--;
        ones -= bit_at(in, span.start + span.count);
        take_pairs(monitor, in, span, ones, (double)span.count / bits, needed);
    }
}

FAST void take_fast(bl_monitor *monitor, const uint8_t *in, const bl_span *spans)
{
    take(monitor, in, spans);
}

void bl_monitor_take(bl_monitor *monitor, const uint8_t *in, const bl_span *spans)
{
    if (monitor->automaton->path >= BL_AVX2)
        take_fast(monitor, in, spans);
    else
        take(monitor, in, spans);
}

void bl_monitor_take_counts(bl_monitor *monitor, const uint32_t *counts)
{
    for (size_t i = 0; i < monitor->stream_count; i++) {
        uint64_t ones = counts[2 * i + 1];
        add_tally(&monitor->streams[i].tally[0], (bl_tally){counts[2 * i] + ones, ones, 0, 0, 0, 0, 0});
    }
}

int bl_monitor_judge(bl_monitor *monitor)
{
    uint64_t complete = ++monitor->windows;
    for (int scale = 0; scale < BL_SCALES; scale++, complete /= BL_SCALE_STEP) {
        judge_scale(monitor, scale);
        pour(monitor, scale);
        if (complete % BL_SCALE_STEP)
            break;
    }
    int failed = 0;
    for (int test = 0; test < BL_STREAM_TESTS; test++)
        failed |= monitor->findings[test].failed;
    return failed;
}

void bl_monitor_resume(bl_monitor *monitor)
{
    for (size_t i = 0; i < monitor->stream_count; i++)
        memset(monitor->streams[i].tally, 0, sizeof monitor->streams[i].tally);
}

int bl_monitor_bits(bl_monitor *monitor, uint64_t window, const uint8_t *in, uint64_t count)
{
    for (uint64_t start = 0; start < count; start += window) {
        bl_span span = {start, smaller(window, count - start)};
        bl_monitor_take(monitor, in, &span);
        if (bl_monitor_judge(monitor)) {
            for (int test = 0; test < BL_STREAM_TESTS; test++)
                monitor->findings[test].at = start + span.count - 1;
            return 1;
        }
    }
    return 0;
}

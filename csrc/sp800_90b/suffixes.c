/* The suffix array, by induced sorting (Nong, Zhang and Chan 2009), in linear time.
 *
 * pydivsufsort would serve, but its x86 wheels die of an illegal instruction on CPUs without AVX.
 *
 * A suffix is "small" if it sorts before the next one. A valley is a small suffix after one that
 * is not. Once the valleys are in order, two sweeps put every other suffix in its place. The same
 * sweeps sort the stretches between valleys, whose ranks make a text of half the length or less.
 *
 * In noise no CPU can foresee which suffixes are small, so the loops select and do not branch.
 */
#include "estimators.h"

#include <string.h>

#define NONE (-1)
#define AHEAD 32 /* places by which a sweep's reads of the text are asked for early */
/* An element of a marked text. */
#define SYMBOL(marked) ((marked) >> 1)
#define SMALL(marked) ((marked) & 1)

typedef struct {
    int32_t *text, *order, *buckets;
    int32_t length, alphabet;
} level;

static int is_valley(const int32_t *text, int32_t at)
{
    return SMALL(text[at] & ~text[at - (at > 0)]);
}

/* `wanted` is 0 or 1. A compiler would make a branch of the ?: operator. */
static int32_t choose(int32_t wanted, int32_t yes, int32_t no)
{
    return no ^ ((yes ^ no) & -wanted);
}

static void find_buckets(level of, int ends)
{
    memset(of.buckets, 0, (size_t)of.alphabet * sizeof *of.buckets);
    for (int32_t i = 0; i < of.length; i++)
        of.buckets[SYMBOL(of.text[i])]++;
    for (int32_t symbol = 0, sum = 0; symbol < of.alphabet; symbol++) {
        int32_t size = of.buckets[symbol];
        sum += size;
        of.buckets[symbol] = ends ? sum : sum - size;
    }
}

static void look_ahead(level of, int32_t place)
{
    if (place >= 0 && place < of.length)
        __builtin_prefetch(&of.text[choose(of.order[place] > 0, of.order[place] - 1, 0)]);
}

/* Put the suffix before the one at `place` into its bucket, if it is as small as asked. Small ones
 * fill a bucket from its end. Otherwise `place` is written back as it is. */
static inline void induce_from(level of, int32_t place, int32_t small)
{
    int32_t suffix = of.order[place], marked = of.text[choose(suffix > 0, suffix - 1, 0)];
    int32_t wanted = (suffix > 0) & (SMALL(marked) == small), edge = of.buckets[SYMBOL(marked)];
    of.buckets[SYMBOL(marked)] = small ? edge - wanted : edge + wanted;
    of.order[choose(wanted, edge - small, place)] = suffix - wanted;
}

static void induce(level of)
{
    find_buckets(of, 0);
    /* The empty suffix sorts first, and leads to the last one. */
    of.order[of.buckets[SYMBOL(of.text[of.length - 1])]++] = of.length - 1;
    for (int32_t i = 0; i < of.length; i++) {
        look_ahead(of, i + AHEAD);
        induce_from(of, i, 0);
    }
    find_buckets(of, 1);
    for (int32_t i = of.length - 1; i >= 0; i--) {
        look_ahead(of, i - AHEAD);
        induce_from(of, i, 1);
    }
}

static int same_stretch(level of, int32_t a, int32_t b)
{
    for (int32_t i = 0; a + i < of.length && b + i < of.length; i++) {
        if (of.text[a + i] != of.text[b + i])
            return 0;
        if (i > 0 && is_valley(of.text, a + i))
            return 1;
    }
    return 0;
}

static void clear(level of, int32_t from)
{
    for (int32_t i = from; i < of.length; i++)
        of.order[i] = NONE;
}

/* Returns the text of the stretches' ranks. It lies at the end of `order`, and sorts at its start. */
static level reduce(level of)
{
    clear(of, 0);
    find_buckets(of, 1);
    for (int32_t i = 1; i < of.length; i++) {
        /* A bucket has room for all of its suffixes, so the next place is free for NONE too. */
        int32_t valley = is_valley(of.text, i), *end = &of.buckets[SYMBOL(of.text[i])];
        of.order[*end - 1] = choose(valley, i, NONE);
        *end -= valley;
    }
    induce(of);

    int32_t valleys = 0, ranks = 0;
    for (int32_t i = 0; i < of.length; i++) {
        look_ahead(of, i + AHEAD);
        of.order[valleys] = of.order[i];
        valleys += is_valley(of.text, of.order[i]);
    }
    clear(of, valleys);
    for (int32_t i = 0; i < valleys; i++) {
        if (i + AHEAD < valleys) {
            look_ahead(of, i + AHEAD);
            __builtin_prefetch(&of.order[valleys + of.order[i + AHEAD] / 2]);
        }
        ranks += i == 0 || !same_stretch(of, of.order[i - 1], of.order[i]);
        /* Valleys are at least two apart, so half a position is a place of its own. */
        of.order[valleys + of.order[i] / 2] = ranks - 1;
    }
    for (int32_t i = of.length - 1, end = of.length; i >= valleys; i--) {
        of.order[end - 1] = of.order[i];
        end -= of.order[i] != NONE;
    }
    return (level){of.order + of.length - valleys, of.order, of.buckets, valleys, ranks};
}

static void sort(level of)
{
    for (int32_t i = of.length - 1, next = -2; i >= 0; next = of.text[i--])
        of.text[i] = 2 * of.text[i] + (2 * of.text[i] < next);
    level ranks = reduce(of);
    if (ranks.alphabet < ranks.length)
        sort(ranks);
    else
        for (int32_t i = 0; i < ranks.length; i++)
            ranks.order[ranks.text[i]] = i;

    int32_t *valleys = ranks.text;
    for (int32_t i = 1, found = 0; found < ranks.length; i++) {
        valleys[found] = i;
        found += is_valley(of.text, i);
    }
    for (int32_t i = 0; i < ranks.length; i++)
        of.order[i] = valleys[of.order[i]];
    clear(of, ranks.length);
    find_buckets(of, 1);
    for (int32_t i = ranks.length - 1; i >= 0; i--) {
        look_ahead(of, i - AHEAD);
        int32_t valley = of.order[i];
        of.order[i] = NONE;
        of.order[--of.buckets[SYMBOL(of.text[valley])]] = valley;
    }
    induce(of);
}

void est_suffix_order(int32_t *order, int32_t *text, int32_t *buckets, size_t length, size_t alphabet)
{
    sort((level){text, order, buckets, (int32_t)length, (int32_t)alphabet});
}

static int32_t sample_at(const void *samples, int wide, int32_t at)
{
    return wide ? ((const uint16_t *)samples)[at] : ((const uint8_t *)samples)[at];
}

void est_sort_suffixes(int32_t *order, int32_t *shared, int32_t *buckets, const void *samples,
                       size_t length, size_t alphabet)
{
    const int32_t count = (int32_t)length;
    const int wide = alphabet > 256;
    for (int32_t i = 0; i < count; i++)
        shared[i] = sample_at(samples, wide, i);
    est_suffix_order(order, shared, buckets, length, alphabet);

    /* A suffix shares with its successor at least one less than the suffix before did (Kasai and
     * others 2001). `shared` first holds each one's successor. */
    for (int32_t i = 0; i < count; i++)
        shared[order[i]] = i + 1 < count ? order[i + 1] : NONE;
    for (int32_t i = 0, common = 0; i < count; i++) {
        if (i + AHEAD < count && shared[i + AHEAD] != NONE)
            __builtin_prefetch((const char *)samples + ((size_t)shared[i + AHEAD] << wide));
        int32_t next = shared[i], later = next > i ? next : i;
        while (next != NONE && later + common < count &&
               sample_at(samples, wide, i + common) == sample_at(samples, wide, next + common))
            common++;
        shared[i] = common = next == NONE ? 0 : common;
        common -= common > 0;
    }
}

/* Tuple counts of many lengths in one pass, however long the repeats are.
 *
 * The occurrences of a tuple are neighbours in the suffix array. A maximal group of neighbours
 * that share `depth` symbols is one tuple of each length from that of the enclosing group, plus
 * one, up to `depth`. Groups nest, so a stack finds them all.
 *
 * Only a band of lengths is counted, so that the caller can bound the memory. A depth is measured
 * from the start of the band, and clamped to it, which changes no group of a length inside it.
 */
#include "estimators.h"

#include <string.h>

#define AHEAD 64 /* places by which a count is asked for early, as a long repeat scatters them */

static uint32_t in_band(int32_t depth, size_t shorter, size_t count)
{
    size_t beyond = (size_t)depth > shorter ? (size_t)depth - shorter : 0;
    return (uint32_t)(beyond < count ? beyond : count);
}

void est_tuple_counts(uint32_t *commonest, uint64_t *equal_pairs, uint32_t *stack,
                      const int32_t *common, size_t length, size_t shorter, size_t count)
{
    uint32_t *depths = stack, *starts = stack + count + 1;
    size_t top = 0;
    memset(commonest, 0, (count + 1) * sizeof *commonest);
    memset(equal_pairs, 0, (count + 1) * sizeof *equal_pairs);
    depths[0] = starts[0] = 0;

    for (uint32_t i = 0; i < length; i++) {
        if (i + AHEAD < length) {
            uint32_t coming = in_band(common[i + AHEAD], shorter, count);
            __builtin_prefetch(&commonest[coming]);
            __builtin_prefetch(&equal_pairs[coming]);
        }
        uint32_t next = in_band(common[i], shorter, count), start = i;
        while (depths[top] > next) {
            uint32_t depth = depths[top];
            start = starts[top--];
            uint32_t size = i + 1 - start;
            uint32_t enclosing = depths[top] > next ? depths[top] : next;
            uint64_t pairs = (uint64_t)size * (size - 1) / 2;
            if (size > commonest[depth])
                commonest[depth] = size;
            /* Differences, which may wrap round; the sums below do not. */
            equal_pairs[depth] += pairs;
            equal_pairs[enclosing] -= pairs;
        }
        if (depths[top] < next) {
            depths[++top] = next;
            starts[top] = start;
        }
    }
    for (size_t depth = count; depth > 1; depth--) {
        equal_pairs[depth - 1] += equal_pairs[depth];
        if (commonest[depth] > commonest[depth - 1])
            commonest[depth - 1] = commonest[depth];
    }
    equal_pairs[0] = 0;
}

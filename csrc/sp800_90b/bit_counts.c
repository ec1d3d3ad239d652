/* The counts behind the collision and compression estimates, which are for bits only. */
#include "estimators.h"

void est_collisions(uint32_t *pairs, uint32_t *triples, const uint16_t *bits, size_t length)
{
    uint32_t total = 0, slow = 0;
    size_t i = 0;
    /* After two different bits, the third repeats one of them whatever it is. */
    while (i + 2 < length) {
        uint32_t differ = bits[i] != bits[i + 1];
        total++;
        slow += differ;
        i += 2 + differ;
    }
    if (i + 2 == length && bits[i] == bits[i + 1])
        total++;
    *pairs = total - slow;
    *triples = slow;
}

void est_block_distances(uint32_t *distances, const uint16_t *bits, size_t length)
{
    uint32_t last_seen[1 << EST_BLOCK_BITS] = {0};
    for (uint32_t position = 1; position <= length / EST_BLOCK_BITS; position++) {
        unsigned block = 0;
        for (unsigned j = 0; j < EST_BLOCK_BITS; j++)
            block = block << 1 | (*bits++ & 1);
        *distances++ = position - last_seen[block];
        last_seen[block] = position;
    }
}

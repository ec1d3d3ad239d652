/* 6.3.7: predict the most common value in each of four windows, and follow the best window. */
#include "scoring.h"

enum { WINDOWS = 4, WIDEST = 4095 };
static const size_t WIDTHS[WINDOWS] = {63, 255, 1023, WIDEST};

typedef struct {
    uint16_t *counts;  /* by symbol */
    uint32_t *holders; /* by count: how many symbols have it. The entry for 0 means nothing */
    unsigned most;
    uint16_t mode; /* of the symbols with the most, the latest */
} window;

/* Take samples[i] in, and let the oldest go if the window is full. */
static inline void slide(window *w, const uint16_t *samples, size_t i, size_t width)
{
    unsigned count = ++w->counts[samples[i]];
    w->holders[count - 1]--;
    w->holders[count]++;
    if (count >= w->most) {
        w->most = count;
        w->mode = samples[i];
    }
    if (i < width)
        return;

    uint16_t oldest = samples[i - width];
    count = --w->counts[oldest];
    w->holders[count + 1]--;
    w->holders[count]++;
    if (oldest != w->mode)
        return;
    if (w->holders[w->most] == 0 && w->holders[--w->most] == 1)
        return; /* still alone in the lead */
    while (w->counts[samples[i]] != w->most)
        i--;
    w->mode = samples[i];
}

/* The widths are odd, so bits never tie and a running sum finds the mode. */
static est_score predict_bits(const uint16_t *bits, size_t length)
{
    uint32_t scores[WINDOWS] = {0}, ones[WINDOWS] = {0};
    unsigned winner = 0;
    tally t = {0};
    for (size_t i = 0; i < length; i++) {
        unsigned hits = 0;
        for (unsigned j = 0; j < WINDOWS; j++) {
            if (i >= WIDTHS[j]) {
                hits |= (unsigned)((ones[j] > WIDTHS[j] / 2) == bits[i]) << j;
                ones[j] -= bits[i - WIDTHS[j]];
            }
            ones[j] += bits[i];
        }
        if (i >= WIDTHS[0])
            tally_add(&t, hits >> winner & 1);
        winner = scoreboard_add(scores, WINDOWS, winner, hits);
    }
    return t.score;
}

/* A count reaches WIDEST + 1 between taking a sample in and letting one go. */
enum { HOLDERS = WIDEST + 2 };

size_t est_multi_mcw_scratch(size_t alphabet)
{
    return WINDOWS * (HOLDERS * sizeof(uint32_t) + alphabet * sizeof(uint16_t));
}

est_score est_multi_mcw(void *scratch, const uint16_t *samples, size_t length, size_t alphabet)
{
    if (alphabet <= 2)
        return predict_bits(samples, length);

    uint32_t *holders = scratch, scores[WINDOWS] = {0};
    uint16_t *counts = (uint16_t *)(holders + WINDOWS * HOLDERS);
    window windows[WINDOWS];
    for (unsigned j = 0; j < WINDOWS; j++)
        windows[j] = (window){counts + j * alphabet, holders + j * HOLDERS, 0, 0};

    unsigned winner = 0;
    tally t = {0};
    for (size_t i = 0; i < length; i++) {
        unsigned hits = 0;
        for (unsigned j = 0; j < WINDOWS; j++) {
            hits |= (unsigned)(i >= WIDTHS[j] && windows[j].mode == samples[i]) << j;
            slide(&windows[j], samples, i, WIDTHS[j]);
        }
        if (i >= WIDTHS[0])
            tally_add(&t, hits >> winner & 1);
        winner = scoreboard_add(scores, WINDOWS, winner, hits);
    }
    return t.score;
}

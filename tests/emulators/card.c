/* A sound card for real ALSA, as a plugin. Each start of its stream is mute, and then fades in.
 *
 * CARD_FORMAT names its only format. A file in the folder CARD_EVENTS makes something happen:
 * `overrun` and `suspend` once, after which the file is removed; `loud` and `muted` while it is there.
 */
#define _GNU_SOURCE
#include <alsa/asoundlib.h>
#include <alsa/pcm_external.h>
#include <math.h>

enum { RATE = 48000, MUTE = RATE / 4, FADE = RATE / 10, SPEED = 3 };

static struct timespec started;
static unsigned long frames; /* since the start */
static unsigned short noise[3] = {1, 2, 3};

static int happens(const char *name, int once) {
    char path[4096];
    snprintf(path, sizeof path, "%s/%s", getenv("CARD_EVENTS"), name);
    return (once ? unlink(path) : access(path, F_OK)) == 0;
}

static int start(snd_pcm_ioplug_t *card) {
    (void)card;
    frames = 0;
    return clock_gettime(CLOCK_MONOTONIC, &started);
}

static int stop(snd_pcm_ioplug_t *card) {
    (void)card;
    return 0;
}

/* It never runs more than half a buffer ahead, so that a busy machine makes no overrun. */
static snd_pcm_sframes_t pointer(snd_pcm_ioplug_t *card) {
    struct timespec now;
    if (card->state != SND_PCM_STATE_RUNNING) return 0;
    if (happens("overrun", 1)) return -EPIPE;
    clock_gettime(CLOCK_MONOTONIC, &now);
    double seconds = (now.tv_sec - started.tv_sec) + (now.tv_nsec - started.tv_nsec) / 1e9;
    return (unsigned long)fmin(seconds * RATE * SPEED, frames + card->buffer_size / 2) %
           card->buffer_size;
}

static snd_pcm_sframes_t transfer(snd_pcm_ioplug_t *card, const snd_pcm_channel_area_t *areas,
                                  snd_pcm_uframes_t offset, snd_pcm_uframes_t count) {
    if (happens("suspend", 1)) return -ESTRPIPE;
    int loud = happens("loud", 0), muted = happens("muted", 0);
    int size = snd_pcm_format_physical_width(card->format) / 8;
    int big_endian = snd_pcm_format_big_endian(card->format) == 1;
    unsigned char *out = (unsigned char *)areas->addr + offset * areas->step / 8;
    for (unsigned long i = 0; i < count * card->channels; i++) {
        double time = frames + i / card->channels, a = erand48(noise), b = erand48(noise);
        double level = 20 * sqrt(-2 * log(1 - a)) * cos(2 * M_PI * b);
        level += loud * 3000 * sin(time / 17.3) * sin(time / 2113);
        long value = lround(muted ? a - b : level * fmin(1, fmax(0, time - MUTE) / FADE));
        for (int byte = 0; byte < size; byte++) /* S24_LE gets a zero pad byte. */
            *out++ = byte == 3 ? 0 : value >> 8 * (big_endian ? size - 1 - byte : byte);
    }
    frames += count;
    return count;
}

static int release(snd_pcm_ioplug_t *card) {
    close(card->poll_fd);
    free(card);
    return 0;
}

SND_PCM_PLUGIN_DEFINE_FUNC(card) {
    static const snd_pcm_ioplug_callback_t calls = {
        .start = start, .stop = stop, .pointer = pointer, .transfer = transfer, .close = release};
    unsigned access[] = {SND_PCM_ACCESS_RW_INTERLEAVED, SND_PCM_ACCESS_MMAP_INTERLEAVED};
    unsigned format = snd_pcm_format_value(getenv("CARD_FORMAT"));
    snd_pcm_ioplug_t *card = calloc(1, sizeof *card);
    (void)root, (void)conf;
    card->version = SND_PCM_IOPLUG_VERSION;
    card->callback = &calls;
    card->poll_fd = open("/dev/zero", O_RDONLY);
    card->poll_events = POLLIN;
    int error = snd_pcm_ioplug_create(card, name, stream, mode);
    if (error < 0) return error;
    snd_pcm_ioplug_set_param_list(card, SND_PCM_IOPLUG_HW_ACCESS, 2, access);
    snd_pcm_ioplug_set_param_list(card, SND_PCM_IOPLUG_HW_FORMAT, 1, &format);
    snd_pcm_ioplug_set_param_minmax(card, SND_PCM_IOPLUG_HW_CHANNELS, 2, 2);
    snd_pcm_ioplug_set_param_minmax(card, SND_PCM_IOPLUG_HW_RATE, RATE, RATE);
    snd_pcm_ioplug_set_param_minmax(card, SND_PCM_IOPLUG_HW_PERIOD_BYTES, 1024, 1 << 16);
    snd_pcm_ioplug_set_param_minmax(card, SND_PCM_IOPLUG_HW_PERIODS, 2, 64);
    *pcmp = card->pcm;
    return 0;
}

SND_PCM_PLUGIN_SYMBOL(card)

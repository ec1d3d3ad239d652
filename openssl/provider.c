/* An OpenSSL 3 provider whose random bytes come from bldaemon, or do not come at all.
 *
 * It offers one generator, BLDAEMON, which openssl.cnf puts in the place of OpenSSL's own. OpenSSL
 * makes two instances of that for each thread and one more, and they all share one CTR_DRBG
 * (SP 800-90A, with AES-256) from OpenSSL's default provider. Its only input is a seed from the
 * daemon's stream socket. A seed is used for SEED_SECONDS. The first request after that throws the
 * DRBG's state away and waits for a new seed, and fails if none comes. So does each later request,
 * which is how a program recovers when the daemon does.
 *
 * The lock and the seed's expiry lie in a page that the kernel zeroes in every child. So a child
 * starts unlocked and unseeded, whatever its parent's threads were doing and whatever its pid is.
 * The locks inside libcrypto have no such guard, with this generator or any other.
 *
 * The sections are: errors and settings, the daemon, the DRBG, the generator, and loading.
 */
#define _GNU_SOURCE
#define OPENSSL_SUPPRESS_DEPRECATED /* Engines are deprecated, and we must still look for one. */
#include <errno.h>
#include <pthread.h>
#include <stdarg.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <time.h>
#include <unistd.h>

#include <openssl/core_dispatch.h>
#include <openssl/core_names.h>
#include <openssl/evp.h>
#include <openssl/params.h>
#include <openssl/provider.h>
#include <openssl/rand.h>
#ifndef OPENSSL_NO_ENGINE
#include <openssl/engine.h>
#endif

#define STRENGTH 256
/* SP 800-90A asks for the strength in entropy, and half as much again in place of a nonce. This is
 * less than the daemon's first write of 64 bytes, so the daemon does not spend a second one. */
#define SEED_BYTES (STRENGTH * 3 / 2 / 8)
/* This is how long a program can go on after the daemon has stopped or raised an alarm. It also
 * sets the cost: 64 bytes in 10 s is 6.4 bytes a second for a busy process, and none for an idle
 * one. No count of requests is needed, as the standard's limit of 2^48 cannot be met in 10 s. */
#define SEED_SECONDS 10
/* SP 800-90A allows 2^19 bits in a request, and OpenSSL splits longer ones for us. */
#define MAX_REQUEST (1 << 16)

#define DEFAULT_SOCKET "/run/bldaemon/random.sock"
#define DEFAULT_TIMEOUT "30" /* This outlasts a restart of the daemon. */
#define MAX_TIMEOUT 86400
#define SECOND INT64_C(1000000) /* Times are in microseconds. */

/* A mark is the number of descriptors that come with a write, as in bldaemon/common/claims.py. */
#define WANTS_MARKS "bldaemon-marks-"
enum mark { UNMARKED, INTEGERS, CAN_REPEAT, SIMULATED, WITHOUT_KERNEL, LAST_MARK = WITHOUT_KERNEL };

/* A child finds this all zero, which on Linux is also an unlocked mutex. */
struct wiped_on_fork {
    pthread_mutex_t lock; /* It guards the rest of this page, and the DRBG. */
    int64_t expiry;       /* From this time on, the DRBG needs a new seed. */
    /* These three last for one request. */
    int64_t deadline;
    bool has_seed;
    unsigned char seed[SEED_BYTES];
};

struct provider {
    struct wiped_on_fork *state;

    const OSSL_CORE_HANDLE *core;
    OSSL_FUNC_core_new_error_fn *new_error;
    OSSL_FUNC_core_vset_error_fn *vset_error;

    struct sockaddr_un address;
    int timeout;
    bool allow_predictable;
    const char *bad_setting; /* If it is set, every request fails with this text. */

    OSSL_LIB_CTX *library;
    OSSL_PROVIDER *default_provider;
    const OSSL_DISPATCH *drbg_functions;
    void *drbg;
};

/* ---- Errors and settings ---- */

#define REFUSED 1
/* Some programs, such as Python, print this alone, and not the text that names the cause. */
static const OSSL_ITEM REASONS[] = {
    {REFUSED, "no random bytes from bldaemon (see `bldaemon status`)"},
    {0, NULL},
};

/* Put an error on the calling program's queue, and return false. */
__attribute__((format(printf, 2, 3)))
static bool fail(const struct provider *p, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    p->new_error(p->core);
    p->vset_error(p->core, REFUSED, format, arguments);
    va_end(arguments);
    return false;
}

static const char *setting(const char *name, const char *fallback)
{
    const char *value = secure_getenv(name);
    return value ? value : fallback;
}

/* Return what is wrong, or NULL. That is kept for the first request, since many programs drop the
 * errors that arise while the config loads. */
static const char *read_settings(struct provider *p)
{
    const char *path = setting("BLDAEMON_SOCKET", DEFAULT_SOCKET);
    if (!*path || strlen(path) >= sizeof p->address.sun_path)
        return "BLDAEMON_SOCKET is empty or too long. Give a path of 1 to 107 bytes.";
    p->address.sun_family = AF_UNIX;
    strcpy(p->address.sun_path, path);

    char *end;
    long timeout = strtol(setting("BLDAEMON_TIMEOUT", DEFAULT_TIMEOUT), &end, 10);
    if (*end || timeout < 1 || timeout > MAX_TIMEOUT)
        return "BLDAEMON_TIMEOUT is not valid. Give a whole number of seconds, from 1 to 86400.";
    p->timeout = (int)timeout;

    const char *allow = setting("BLDAEMON_ALLOW_PREDICTABLE", "0");
    p->allow_predictable = strcmp(allow, "1") == 0;
    if (!p->allow_predictable && strcmp(allow, "0") != 0)
        return "BLDAEMON_ALLOW_PREDICTABLE is not valid. Give 0 or 1.";
    return NULL;
}

/* ---- The daemon ---- */

/* This clock counts a suspend too, so that a seed does not outlive one. */
static int64_t now(void)
{
    struct timespec time;
    clock_gettime(CLOCK_BOOTTIME, &time);
    return time.tv_sec * SECOND + time.tv_nsec / 1000;
}

static bool timed_out(const struct provider *p)
{
    return fail(p, "no seed came from %s within %d s. See `bldaemon status` for an alarm, check "
                   "that this is the stream socket, or raise BLDAEMON_TIMEOUT for a slow device.",
                p->address.sun_path, p->timeout);
}

static bool system_error(const struct provider *p, const char *action)
{
    int error = errno;
    return fail(p, "cannot %s the daemon at %s: %s. %s", action, p->address.sun_path,
                strerror(error),
                error == EACCES
                    ? "Join the socket's group, which for the service is bldaemon-read, and log "
                      "in again."
                    : "Check BLDAEMON_SOCKET, that this program may use Unix sockets, and that "
                      "the daemon runs: `systemctl status bldaemon`.");
}

/* Let the next call that blocks wait only until the deadline. SO_SNDTIMEO governs connect(). */
static bool limit_wait(const struct provider *p, int peer, int option)
{
    int64_t left = p->state->deadline - now();
    if (left <= 0)
        return timed_out(p);
    struct timeval limit = {.tv_sec = left / SECOND, .tv_usec = left % SECOND};
    return setsockopt(peer, SOL_SOCKET, option, &limit, sizeof limit) == 0 ||
           system_error(p, "set a time limit for");
}

static bool interrupted(void)
{
    return errno == EINTR || errno == EAGAIN;
}

/* The daemon marks predictable bytes only for a client with such a name, so we must have one. */
static bool ask_for_marks(const struct provider *p, int peer)
{
    struct sockaddr_un own = {.sun_family = AF_UNIX};
    snprintf(own.sun_path + 1, sizeof own.sun_path - 1, WANTS_MARKS "%ld-%lld-%d", (long)getpid(),
             (long long)now(), peer);
    return bind(peer, (struct sockaddr *)&own, sizeof own) == 0 ||
           system_error(p, "bind the abstract name that asks for marks from");
}

static bool connect_to_daemon(const struct provider *p, int peer)
{
    while (limit_wait(p, peer, SO_SNDTIMEO)) {
        if (connect(peer, (const struct sockaddr *)&p->address, sizeof p->address) == 0)
            return true;
        if (!interrupted())
            return system_error(p, "reach");
    }
    return false;
}

/* Close the descriptors that came with a message, and return how many there were. */
static int take_mark(struct msghdr *message)
{
    int count = 0;
    for (struct cmsghdr *c = CMSG_FIRSTHDR(message); c; c = CMSG_NXTHDR(message, c)) {
        if (c->cmsg_level != SOL_SOCKET || c->cmsg_type != SCM_RIGHTS)
            continue;
        for (size_t at = 0; CMSG_LEN(at) < c->cmsg_len; at += sizeof(int), count++) {
            int descriptor;
            memcpy(&descriptor, CMSG_DATA(c) + at, sizeof descriptor);
            close(descriptor);
        }
    }
    return count;
}

static bool accept_mark(const struct provider *p, struct msghdr *message)
{
    const char *path = p->address.sun_path;
    int mark = take_mark(message);
    if (message->msg_flags & MSG_CTRUNC)
        return fail(p, "%s sent a warning about its bytes that this process cannot read. Raise "
                       "`ulimit -n`, and check that the provider is as new as the daemon.", path);
    if (mark == INTEGERS)
        return fail(p, "%s has a `range`, so it serves integers, and not uniform bytes. Set "
                       "BLDAEMON_SOCKET to a socket that has none.", path);
    if (mark == UNMARKED || mark == WITHOUT_KERNEL || p->allow_predictable)
        return true;
    return fail(p, "the daemon at %s %s. To try it without making real keys, set "
                   "BLDAEMON_ALLOW_PREDICTABLE=1.", path,
                mark == SIMULATED ? "reads the simulator. Give it a real device"
                                  : "serves bytes that can repeat. Run it with the backstop on");
}

static bool receive_seed(const struct provider *p, int peer)
{
    for (size_t have = 0; have < SEED_BYTES;) {
        _Alignas(struct cmsghdr) char control[CMSG_SPACE(LAST_MARK * sizeof(int))];
        struct iovec rest = {p->state->seed + have, SEED_BYTES - have};
        struct msghdr message = {.msg_iov = &rest, .msg_iovlen = 1,
                                 .msg_control = control, .msg_controllen = sizeof control};
        if (!limit_wait(p, peer, SO_RCVTIMEO))
            return false;
        ssize_t count = recvmsg(peer, &message, MSG_CMSG_CLOEXEC);
        if (count < 0 && interrupted())
            continue;
        if (count < 0)
            return system_error(p, "read from");
        if (!accept_mark(p, &message))
            return false;
        if (count == 0)
            return fail(p, "the daemon at %s closed the connection. It has stopped, or it has "
                           "max_clients already. See `bldaemon status`.", p->address.sun_path);
        have += (size_t)count;
    }
    return true;
}

/* Each seed has its own connection, because programs close descriptors that they do not know.
 * Nothing is written to it, so there can be no SIGPIPE. */
static bool fetch_seed(const struct provider *p)
{
    int peer = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
    if (peer < 0)
        return system_error(p, "open a socket to");
    bool ok = ask_for_marks(p, peer) && connect_to_daemon(p, peer) && receive_seed(p, peer);
    shutdown(peer, SHUT_RDWR); /* A child that was forked meanwhile must not keep it connected. */
    close(peer);
    return ok;
}

/* ---- The DRBG ----
 *
 * It is called through the interface of provider-rand(7), which lets us be its source of seeds.
 */

static const OSSL_DISPATCH *find(const OSSL_DISPATCH *functions, int id)
{
    while (functions->function_id != 0 && functions->function_id != id)
        functions++;
    return functions;
}

#define DRBG(p, name, NAME) OSSL_FUNC_rand_##name(find((p)->drbg_functions, OSSL_FUNC_RAND_##NAME))
#define FUNCTION(NAME, function) {OSSL_FUNC_##NAME, (void (*)(void))(function)}
#define UNUSED __attribute__((unused))

/* In a child the DRBG notices the new pid and asks a second time. One seed serves for both. */
static size_t source_get_seed(void *context, unsigned char **out, int bits, size_t least,
                              size_t most, UNUSED int prediction_resistance,
                              UNUSED const unsigned char *extra, UNUSED size_t extra_size)
{
    struct provider *p = context;
    if (bits > 8 * SEED_BYTES || least > SEED_BYTES || most < SEED_BYTES)
        return 0;
    if (!p->state->has_seed && !fetch_seed(p))
        return 0;
    p->state->has_seed = true;
    *out = p->state->seed;
    return SEED_BYTES;
}

static int source_get_params(UNUSED void *context, OSSL_PARAM params[])
{
    OSSL_PARAM *strength = OSSL_PARAM_locate(params, OSSL_RAND_PARAM_STRENGTH);
    return !strength || OSSL_PARAM_set_uint(strength, STRENGTH);
}

static const OSSL_DISPATCH SOURCE[] = {
    FUNCTION(RAND_GET_SEED, source_get_seed),
    FUNCTION(RAND_GET_CTX_PARAMS, source_get_params),
    {0, NULL},
};

/* This fetches the cipher once and for all. So a request takes none of OpenSSL's locks, which a
 * fork could leave locked. The library context is our own, as the program's is still loading. */
static bool create_drbg(struct provider *p)
{
    if (!(p->library = OSSL_LIB_CTX_new()) ||
        !(p->default_provider = OSSL_PROVIDER_load(p->library, "default")))
        return false;
    int no_cache;
    const OSSL_ALGORITHM *each =
        OSSL_PROVIDER_query_operation(p->default_provider, OSSL_OP_RAND, &no_cache);
    for (; each && each->algorithm_names; each++)
        if (strcmp(each->algorithm_names, "CTR-DRBG") == 0)
            p->drbg_functions = each->implementation;
    if (!p->drbg_functions)
        return false;

    /* Zeros turn off the DRBG's own schedule of reseeding, which would drain a slow device. */
    unsigned no_count = 0;
    time_t no_interval = 0;
    int derive = 1;
    const OSSL_PARAM params[] = {
        OSSL_PARAM_construct_utf8_string(OSSL_DRBG_PARAM_CIPHER, "AES-256-CTR", 0),
        OSSL_PARAM_construct_int(OSSL_DRBG_PARAM_USE_DF, &derive),
        OSSL_PARAM_construct_uint(OSSL_DRBG_PARAM_RESEED_REQUESTS, &no_count),
        OSSL_PARAM_construct_time_t(OSSL_DRBG_PARAM_RESEED_TIME_INTERVAL, &no_interval),
        OSSL_PARAM_END,
    };
    void *context = OSSL_PROVIDER_get0_provider_ctx(p->default_provider);
    p->drbg = DRBG(p, newctx, NEWCTX)(context, p, SOURCE);
    return p->drbg && DRBG(p, set_ctx_params, SET_CTX_PARAMS)(p->drbg, params);
}

/* The caller holds the lock. Starting afresh also repairs a state that a fork left half updated. */
static bool draw_locked(struct provider *p, unsigned char *out, size_t size, bool fresh)
{
    if (fresh || now() >= p->state->expiry) {
        p->state->expiry = 0;
        if (!DRBG(p, uninstantiate, UNINSTANTIATE)(p->drbg) ||
            !DRBG(p, instantiate, INSTANTIATE)(p->drbg, STRENGTH, 0, NULL, 0, NULL))
            return false;
        p->state->expiry = now() + SEED_SECONDS * SECOND;
    }
    return DRBG(p, generate, GENERATE)(p->drbg, out, size, STRENGTH, 0, NULL, 0);
}

/* One time limit covers the wait for another thread and the whole exchange with the daemon. */
static bool draw(struct provider *p, unsigned char *out, size_t size, bool fresh)
{
    if (p->bad_setting)
        return fail(p, "%s", p->bad_setting);
    struct wiped_on_fork *state = p->state;
    int64_t deadline = now() + p->timeout * SECOND;
    struct timespec limit;
    clock_gettime(CLOCK_REALTIME, &limit);
    limit.tv_sec += p->timeout;
    if (pthread_mutex_timedlock(&state->lock, &limit) != 0)
        return timed_out(p);
    int cancellation; /* A thread that was cancelled while it waited would keep the lock. */
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancellation);

    state->deadline = deadline;
    bool ok = draw_locked(p, out, size, fresh);
    OPENSSL_cleanse(state->seed, sizeof state->seed);
    state->has_seed = false;

    pthread_mutex_unlock(&state->lock);
    pthread_setcancelstate(cancellation, NULL);
    return ok;
}

/* ---- The generator ----
 *
 * An instance is the provider itself. The parent that OpenSSL offers leads to the kernel, and is
 * ignored. So is whatever a program adds, as by RAND_add(), so that the daemon is the only input.
 */

static void *rand_new(void *provider, UNUSED void *parent, UNUSED const OSSL_DISPATCH *functions)
{
    return provider;
}

static void rand_free(UNUSED void *context) {}

static int rand_nothing_to_do(UNUSED void *context)
{
    return 1;
}

/* This must not wait for the daemon: OpenSSL holds a lock here that a child would inherit. */
static int rand_instantiate(UNUSED void *context, unsigned strength,
                            UNUSED int prediction_resistance, UNUSED const unsigned char *extra,
                            UNUSED size_t extra_size, UNUSED const OSSL_PARAM params[])
{
    return strength <= STRENGTH;
}

static int rand_generate(void *context, unsigned char *out, size_t size, unsigned strength,
                         int prediction_resistance, UNUSED const unsigned char *extra,
                         UNUSED size_t extra_size)
{
    if (strength > STRENGTH)
        return fail(context, "a strength of %u bits was asked for. Ask for at most %d.", strength,
                    STRENGTH);
    return draw(context, out, size, prediction_resistance);
}

static int rand_reseed(void *context, int prediction_resistance,
                       UNUSED const unsigned char *entropy, UNUSED size_t entropy_size,
                       UNUSED const unsigned char *extra, UNUSED size_t extra_size)
{
    unsigned char unused;
    return !prediction_resistance || draw(context, &unused, 1, true);
}

/* Some programs trust RAND_status() and check nothing after it, so the state is found by trying. */
static int rand_get_params(void *context, OSSL_PARAM params[])
{
    unsigned char unused;
    OSSL_PARAM *most = OSSL_PARAM_locate(params, OSSL_RAND_PARAM_MAX_REQUEST);
    OSSL_PARAM *state = OSSL_PARAM_locate(params, OSSL_RAND_PARAM_STATE);
    bool ready = state && draw(context, &unused, 1, false);
    int found = ready ? EVP_RAND_STATE_READY : EVP_RAND_STATE_ERROR;
    return source_get_params(context, params) &&
           (!most || OSSL_PARAM_set_size_t(most, MAX_REQUEST)) &&
           (!state || OSSL_PARAM_set_int(state, found));
}

static const OSSL_DISPATCH GENERATOR[] = {
    FUNCTION(RAND_NEWCTX, rand_new),
    FUNCTION(RAND_FREECTX, rand_free),
    FUNCTION(RAND_INSTANTIATE, rand_instantiate),
    FUNCTION(RAND_UNINSTANTIATE, rand_nothing_to_do),
    FUNCTION(RAND_ENABLE_LOCKING, rand_nothing_to_do), /* draw() always locks. */
    FUNCTION(RAND_GENERATE, rand_generate),
    FUNCTION(RAND_RESEED, rand_reseed),
    FUNCTION(RAND_GET_CTX_PARAMS, rand_get_params),
    {0, NULL},
};

/* ---- Loading ---- */

static const OSSL_ALGORITHM *query(UNUSED void *context, int operation, int *no_cache)
{
    static const OSSL_ALGORITHM generators[] = {
        {"BLDAEMON", "provider=bldaemon", GENERATOR, "CTR_DRBG, seeded by bldaemon alone"},
        {NULL, NULL, NULL, NULL},
    };
    *no_cache = 0;
    return operation == OSSL_OP_RAND ? generators : NULL;
}

static int get_params(UNUSED void *context, OSSL_PARAM params[])
{
    OSSL_PARAM *name = OSSL_PARAM_locate(params, OSSL_PROV_PARAM_NAME);
    return !name || OSSL_PARAM_set_utf8_ptr(name, "bldaemon");
}

static const OSSL_ITEM *get_reasons(UNUSED void *context)
{
    return REASONS;
}

static void teardown(void *context)
{
    struct provider *p = context;
    if (p->drbg)
        DRBG(p, freectx, FREECTX)(p->drbg); /* It wipes its own state. */
    if (p->default_provider)
        OSSL_PROVIDER_unload(p->default_provider);
    OSSL_LIB_CTX_free(p->library);
    if (p->state)
        munmap(p->state, sizeof *p->state);
    free(p);
}

static bool map_state(struct provider *p)
{
    size_t size = sizeof *p->state;
    void *page = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (page == MAP_FAILED)
        return false;
    p->state = page;
    /* An emulator that accepts advice which does not exist, as older qemu-user does, ignores it. */
    if (madvise(page, size, -1) == 0 || madvise(page, size, MADV_WIPEONFORK) != 0)
        return fail(p, "this system lacks MADV_WIPEONFORK, so a child could repeat its parent's "
                       "bytes. Use Linux 4.14 or later.");
    return true;
}

/* OpenSSL asks an engine's generator in place of any provider's, so each is struck off its list. */
static void displace_engines(void)
{
#ifndef OPENSSL_NO_ENGINE
    for (ENGINE *engine; (engine = ENGINE_get_default_RAND()); ENGINE_finish(engine)) {
        ENGINE_unregister_RAND(engine);
        /* This undoes a choice that was already made. It fails only inside the call that is about
         * to choose, and that then finds the list empty. */
        RAND_set_rand_method(RAND_OpenSSL());
    }
#endif
}

int OSSL_provider_init(const OSSL_CORE_HANDLE *core, const OSSL_DISPATCH *in,
                       const OSSL_DISPATCH **out, void **context)
{
    static const OSSL_DISPATCH functions[] = {
        FUNCTION(PROVIDER_QUERY_OPERATION, query),
        FUNCTION(PROVIDER_GET_PARAMS, get_params),
        FUNCTION(PROVIDER_GET_REASON_STRINGS, get_reasons),
        FUNCTION(PROVIDER_TEARDOWN, teardown),
        {0, NULL},
    };
    displace_engines();
    struct provider *p = calloc(1, sizeof *p);
    if (!p)
        return 0;
    p->core = core;
    p->new_error = OSSL_FUNC_core_new_error(find(in, OSSL_FUNC_CORE_NEW_ERROR));
    p->vset_error = OSSL_FUNC_core_vset_error(find(in, OSSL_FUNC_CORE_VSET_ERROR));
    p->bad_setting = read_settings(p);
    if (!p->new_error || !p->vset_error || !map_state(p) || !create_drbg(p)) {
        teardown(p);
        return 0;
    }
    *out = functions;
    *context = p;
    return 1;
}

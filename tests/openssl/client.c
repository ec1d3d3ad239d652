/* A long-running OpenSSL program. It reads one command a line, and answers each with one line.
 *
 * An answer is random bytes in hexadecimal, or "error" and the text of OpenSSL's errors.
 */
#define _GNU_SOURCE
#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <sys/time.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#include <openssl/err.h>
#include <openssl/evp.h>
#include <openssl/rand.h>

enum { SIZE = 16, THREADS = 4, FORKS = 20, DRAWS = 200 };

/* These two replace the C library's, so that a test can skip time and can reuse a pid. */
static atomic_int skipped, only_pid;

int clock_gettime(clockid_t clock, struct timespec *time)
{
    int result = (int)syscall(SYS_clock_gettime, clock, time);
    time->tv_sec += clock == CLOCK_BOOTTIME ? skipped : 0;
    return result;
}

pid_t getpid(void)
{
    return only_pid ? only_pid : (pid_t)syscall(SYS_getpid);
}

static int say_error(const char *text, size_t size, void *unused)
{
    (void)unused;
    return dprintf(1, "error %.*s ", (int)size - 1, text);
}

/* Each word is one write, so that those of threads and children do not mix. */
static void say(int ok, const unsigned char *bytes)
{
    char text[2 * SIZE + 1];
    if (ok == 1 && OPENSSL_buf2hexstr_ex(text, sizeof text, NULL, bytes, SIZE, '\0'))
        dprintf(1, "%s ", text);
    else
        ERR_print_errors_cb(say_error, NULL);
}

static void *draw(void *unused)
{
    unsigned char bytes[SIZE];
    say(RAND_bytes(bytes, SIZE), bytes);
    return unused;
}

static void draw_in_child(void)
{
    int status;
    pid_t child = fork();
    if (child == 0) {
        draw(NULL);
        _exit(0);
    }
    if (waitpid(child, &status, 0) != child || status != 0)
        abort();
}

/* OpenSSL takes locks of its own in RAND_bytes() and at a thread's end, and a fork at such a moment
 * hangs the child whatever the generator. So between the two barriers, where the forks come, the
 * threads call their instances directly. */
static pthread_barrier_t barrier;
static atomic_int forking;

static void *draw_many(void *unused)
{
    unsigned char bytes[SIZE];
    draw(NULL);
    say(RAND_priv_bytes(bytes, SIZE), bytes);
    EVP_RAND_CTX *instances[] = {RAND_get0_public(NULL), RAND_get0_private(NULL)};
    pthread_barrier_wait(&barrier);
    for (int i = 2; i < DRAWS || forking; i++) {
        int ok = EVP_RAND_generate(instances[i % 2], bytes, SIZE, 0, 0, NULL, 0);
        if (i < DRAWS || ok != 1)
            say(ok, bytes);
    }
    pthread_barrier_wait(&barrier);
    return unused;
}

static void crowd(int forks)
{
    pthread_t threads[THREADS];
    pthread_barrier_init(&barrier, NULL, THREADS + 1);
    forking = 1;
    for (int i = 0; i < THREADS; i++)
        pthread_create(&threads[i], NULL, draw_many, NULL);
    pthread_barrier_wait(&barrier);
    for (int i = 0; i < forks; i++)
        draw_in_child();
    forking = 0;
    pthread_barrier_wait(&barrier);
    for (int i = 0; i < THREADS; i++)
        pthread_join(threads[i], NULL);
    pthread_barrier_destroy(&barrier);
}

static void *draw_quietly(void *bytes)
{
    return RAND_bytes(bytes, SIZE) == 1 ? bytes : NULL;
}

static void on_signal(int number)
{
    (void)number;
}

int main(void)
{
    char line[32];
    unsigned char bytes[SIZE];
    pthread_t thread;
    void *result;
    OPENSSL_init_crypto(OPENSSL_INIT_LOAD_CONFIG, NULL); /* Like many, it ignores a failure. */
    while (fgets(line, sizeof line, stdin)) {
        line[strcspn(line, "\n")] = '\0';
        if (!strcmp(line, "draw")) {
            draw(NULL);
        } else if (!strcmp(line, "fresh")) {
            say(EVP_RAND_generate(RAND_get0_public(NULL), bytes, SIZE, 0, 1, NULL, 0), bytes);
        } else if (!strcmp(line, "reseed")) {
            dprintf(1, "%d", EVP_RAND_reseed(RAND_get0_primary(NULL), 1, NULL, 0, NULL, 0));
        } else if (!strcmp(line, "too strong")) {
            say(RAND_bytes_ex(NULL, bytes, SIZE, 257), bytes);
        } else if (!strcmp(line, "add")) {
            RAND_add(line, sizeof "add", sizeof "add");
        } else if (!strcmp(line, "status")) {
            dprintf(1, "%d", RAND_status());
            ERR_clear_error();
        } else if (!strcmp(line, "child")) {
            draw_in_child();
        } else if (!strcmp(line, "threads")) {
            crowd(0);
        } else if (!strcmp(line, "threads and children")) {
            crowd(FORKS);
        } else if (!strcmp(line, "start")) {
            pthread_create(&thread, NULL, draw_quietly, bytes);
        } else if (!strcmp(line, "cancel")) {
            pthread_cancel(thread);
        } else if (!strcmp(line, "join")) {
            pthread_join(thread, &result);
            say(result == bytes, bytes);
        } else if (!strcmp(line, "skip 5 s")) {
            skipped += 5;
        } else if (!strcmp(line, "reuse the pid")) {
            only_pid = getpid();
        } else if (!strcmp(line, "signals")) {
            sigaction(SIGALRM, &(struct sigaction){.sa_handler = on_signal, .sa_flags = SA_RESTART},
                      NULL);
            setitimer(ITIMER_REAL, &(struct itimerval){{0, 2000}, {0, 2000}}, NULL);
        } else {
            abort();
        }
        dprintf(1, "\n");
    }
    return 0;
}

/* An engine with a generator of its own, as those for a TPM or RDRAND have. It gives zeros. */
#define OPENSSL_SUPPRESS_DEPRECATED
#include <string.h>

#include <openssl/engine.h>

static int zeros(unsigned char *out, int size) { return memset(out, 0, size) != NULL; }

static int ready(void) { return 1; }

static int set_up(ENGINE *engine, const char *id)
{
    static const RAND_METHOD method = {.bytes = zeros, .pseudorand = zeros, .status = ready};
    (void)id;
    return ENGINE_set_id(engine, "zeros") && ENGINE_set_name(engine, "zeros") &&
           ENGINE_set_RAND(engine, &method);
}

IMPLEMENT_DYNAMIC_BIND_FN(set_up)
IMPLEMENT_DYNAMIC_CHECK_FN()

/* A GPU's blocks on the host: the threads, the memory checks, and the launch.

   translate.py appends the function `kernel`, which one thread runs. Each thread is a coroutine. It
   runs until it ends or meets a barrier, and then the next thread runs. */

#undef _FORTIFY_SOURCE /* it forbids a jump to another stack */
#include <math.h>
#include <setjmp.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <ucontext.h>

enum { THREADS = 128, WARP = 32, STACK_BYTES = (1 << 18) + 320 /* so that stacks share no cache set */ };

typedef uint64_t Register; /* holds the bits of any type */
typedef struct { Register start, bytes, writable; } Buffer;

static const Buffer *buffers; /* the kernel's parameters, in their order */
extern const Buffer tables[]; /* of constants, followed by one of 0 bytes */
static int buffer_count, thread, block[3];
static unsigned char *shared_memory;
static Register shared_bytes, exchanged[THREADS];
static jmp_buf scheduler, paused[THREADS]; /* swapcontext would make a system call each time */
static long barriers[THREADS]; /* how many barriers each thread has reached */
static char ended[THREADS], fault[200];

static void kernel(void);

static inline float as_f32(Register r) { uint32_t u = r; float f; memcpy(&f, &u, 4); return f; }
static inline double as_f64(Register r) { double f; memcpy(&f, &r, 8); return f; }
static inline Register from_f32(float f) { uint32_t u; memcpy(&u, &f, 4); return u; }
static inline Register from_f64(double f) { Register r; memcpy(&r, &f, 8); return r; }

/* A product of floats is exact as a double, so only the sum can round the wrong way. */
static inline float fma_down(float a, float b, float c) {
    double exact = (double)a * b + c;
    float nearest = exact;
    return nearest > exact ? nextafterf(nearest, -INFINITY) : nearest;
}

/* The rounding error of a sum is exact, and tells whether the sum was rounded away from zero. */
#define add_towards_zero(a, b, next) ({ \
    __typeof__(a) sum = a + b, part = sum - a, error = (a - (sum - part)) + (b - part); \
    (sum > 0 ? error < 0 : error > 0) ? next(sum, 0) : sum; })

/* Ends the launch. */
static void *fail(const char *what, Register address) {
    snprintf(fault, sizeof fault, "%s, at %#lx, by thread %d of block (%d, %d, %d)",
             what, (unsigned long)address, thread, block[0], block[1], block[2]);
    _longjmp(scheduler, 1);
}

static void *in_global(Register address, Register alignment, Register bytes, int writing) {
    if (address % alignment) return fail("a misaligned access", address);
    for (const Buffer *b = buffers; b < buffers + buffer_count; b++)
        if (address >= b->start && address + bytes <= b->start + b->bytes)
            return writing && !b->writable ? fail("a store to an input", address) : (void *)address;
    for (const Buffer *b = tables; b->bytes && !writing; b++)
        if (address >= b->start && address + bytes <= b->start + b->bytes) return (void *)address;
    return fail(writing ? "a store out of bounds" : "a load out of bounds", address);
}

static void *in_shared(uint32_t address, Register alignment, Register bytes, int writing) {
    if (address % alignment) return fail("a misaligned access", address);
    if (address + bytes > shared_bytes) return fail("shared memory out of bounds", address);
    return shared_memory + address;
}

static void barrier(void) {
    barriers[thread]++;
    if (!_setjmp(paused[thread])) _longjmp(scheduler, 1);
}

/* The value of another thread of the warp. */
static Register shuffled(Register value, Register lane) {
    exchanged[thread] = value;
    barrier();
    value = exchanged[thread - thread % WARP + lane % WARP];
    barrier();
    return value;
}

static void run_thread(void) {
    kernel();
    ended[thread] = 1;
    _longjmp(scheduler, 1);
}

/* Lets the present thread run until it ends or meets a barrier. */
static void resume_thread(char *stack) {
    static ucontext_t first;
    if (_setjmp(scheduler)) return;
    if (barriers[thread]) _longjmp(paused[thread], 1);
    getcontext(&first);
    first.uc_stack = (stack_t){.ss_sp = stack, .ss_size = STACK_BYTES};
    makecontext(&first, run_thread, 0);
    setcontext(&first);
}

static void run_block(char *stacks) {
    memset(shared_memory, 0xff, shared_bytes); /* NaN, so that a read before a write shows */
    memset(barriers, 0, sizeof barriers);
    memset(ended, 0, sizeof ended);
    while (!ended[0])
        for (thread = 0; thread < THREADS; thread++) {
            resume_thread(stacks + thread * STACK_BYTES);
            if (!*fault && barriers[thread] != barriers[0])
                strcpy(fault, "only some threads of a block reach a barrier");
            if (*fault) return;
        }
}

/* Returns an empty text, or the first fault. */
const char *launch(const Buffer *parameters, int count, const int grid[3], int shared) {
    char *stacks = malloc((size_t)THREADS * STACK_BYTES);
    buffers = parameters, buffer_count = count, *fault = 0;
    shared_bytes = shared, shared_memory = malloc(shared + 1);
    for (long n = 0; n < (long)grid[0] * grid[1] * grid[2] && !*fault; n++) {
        block[0] = n % grid[0], block[1] = n / grid[0] % grid[1], block[2] = n / grid[0] / grid[1];
        run_block(stacks);
    }
    free(stacks);
    free(shared_memory);
    return fault;
}

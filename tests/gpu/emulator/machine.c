/* Runs a kernel's threads as coroutines, and checks each of their accesses to memory.
 *
 * A warp runs as far ahead of the others as its barriers allow, and so does a block. An access is a
 * fault if it is outside an allocation, misaligned, in the wrong space, of a word that nothing has
 * written, or in a race. Two accesses race if one writes, they are by different threads, and no
 * barrier of both threads lies between them. That does not depend on the order in which they ran. */
#include "machine.h"

#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <time.h>
#include <ucontext.h>

enum { WARP = 32, WORD = 8, STACK = 48 * 1024 + 64 };
enum { ILLEGAL_ADDRESS = 700, LAUNCH_FAILURE = 719 };
/* Who last wrote or read a word: one of these, or FIRST_THREAD plus a thread's number. */
enum { UNALLOCATED, UNWRITTEN, HOST, MANY_BLOCKS, FIRST_THREAD };
#define MANY_THREADS 0x80000000u /* a flag: others of the same block have read it too */
#define ARENA (1ull << 35)       /* bytes of addresses, of which the first are shared memory */
#define SHARED_ARENA (1ull << 26)

struct access { uint32_t by, when; };
struct shadow { struct access write, read; };

struct block {
    uint32_t phase; /* a new number after each of its barriers */
    int has_read_clock;
};

struct thread {
    void *resume[5];
    struct place place;
    struct block *block;
    enum stop stop;
    int line, started;
    uint32_t offered;
    char *stack;
};

struct options {
    int backwards, checked;
    int deleted_barrier;  /* the line of one that does nothing */
    int64_t clock_step;   /* nanoseconds for each reading, in place of the real time */
};

typedef void kernel(const struct place *, const uint64_t *parameters);

char fault[256];
char *arena;
static struct shadow *shadows;
static struct options options;
static kernel *body;
static const uint64_t *parameters;
static struct thread *current;
static void *scheduler[5];
static uint32_t phases, grid_phase; /* the latest phase of any block, and the grid's first */
static uint32_t exchanged[WARP];
static uint64_t launched, clock_readings;
static int status;

static void *reserve(size_t bytes) {
    int flags = MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE;
    void *found = mmap(NULL, bytes, PROT_READ | PROT_WRITE, flags, -1, 0);
    if (found == MAP_FAILED) perror("the emulator's memory"), abort();
    return found;
}

/* Returns the first address of global memory. */
char *open_arena(void) {
    arena = reserve(ARENA);
    shadows = reserve(ARENA / WORD * sizeof *shadows);
    return arena + SHARED_ARENA;
}

/* Say that a range is unallocated, unwritten or written by the host. New memory is all NaN. */
void mark(char *first, size_t bytes, uint32_t state) {
    struct shadow *shadow = shadows + (first - arena) / WORD;
    for (size_t word = 0; word < (bytes + WORD - 1) / WORD; word++)
        shadow[word] = (struct shadow){{state, 0}, {HOST, 0}};
    if (state == UNWRITTEN) memset(first, 0xFF, bytes);
}

static __attribute__((noinline)) void jump(void **to) { __builtin_longjmp(to, 1); }

static int fail(int code, const char *what, const struct thread *thread, int line) {
    snprintf(fault, sizeof fault, "%s, at line %d of the PTX, in thread %u of block %u", what, line,
             thread->place.thread, thread->place.block);
    return status = code;
}

static uint32_t block_of(uint32_t by) {
    return ((by & ~MANY_THREADS) - FIRST_THREAD) / current->place.threads;
}

static int races_with(struct access earlier, uint32_t self) {
    if (earlier.by == self || earlier.when < grid_phase) return 0;
    if (earlier.by == MANY_BLOCKS || block_of(earlier.by) != current->place.block) return 1;
    return earlier.when == current->block->phase;
}

static const char *objection(uint64_t address, int bytes, enum space space, int writes) {
    const struct place *place = &current->place;
    uint64_t offset = address - (uint64_t)arena;
    if (offset >= ARENA || shadows[offset / WORD].write.by == UNALLOCATED)
        return "an access out of bounds";
    if (address % bytes) return "a misaligned access";
    if (space == (offset < SHARED_ARENA ? GLOBAL : SHARED)) return "an access in the wrong space";
    struct shadow *shadow = shadows + offset / WORD;
    struct access own = {FIRST_THREAD + place->block * place->threads + place->thread,
                         current->block->phase};
    if (races_with(shadow->write, own.by)) return "a race with another thread's write";
    int follows_read = races_with(shadow->read, own.by);
    if (writes) {
        shadow->write = own;
        return follows_read ? "a race with another thread's read" : NULL;
    }
    if (follows_read) {
        int is_near = shadow->read.by != MANY_BLOCKS && block_of(shadow->read.by) == place->block;
        own.by = is_near ? own.by | MANY_THREADS : MANY_BLOCKS;
    }
    shadow->read = own;
    return shadow->write.by == UNWRITTEN ? "a read of memory that nothing has written" : NULL;
}

void watch(uint64_t address, int bytes, enum space space, int writes, int line) {
    const char *what = objection(address, bytes, space, writes);
    if (what) fail(ILLEGAL_ADDRESS, what, current, line), jump(scheduler);
}

void wait_at(enum stop stop, int line) {
    if (line == options.deleted_barrier) return;
    current->stop = stop, current->line = line;
    if (!__builtin_setjmp(current->resume)) jump(scheduler);
}

const uint32_t *exchange(uint32_t value, uint32_t mask, int line) {
    if (~mask) fail(LAUNCH_FAILURE, "a part of a warp", current, line), jump(scheduler);
    current->offered = value;
    wait_at(AT_WARP, line);
    return exchanged;
}

static uint64_t nanoseconds(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * 1000000000ull + now.tv_nsec;
}

/* Blocks start together on a device, though here they take turns. */
uint64_t read_clock(void) {
    if (!current->block->has_read_clock++) return launched;
    return options.clock_step ? launched + options.clock_step * ++clock_readings : nanoseconds();
}

static void enter(void) {
    body(&current->place, parameters);
    wait_at(FINISHED, -1);
}

static __attribute__((noinline)) void start(struct thread *thread) {
    static ucontext_t context;
    getcontext(&context);
    context.uc_stack = (stack_t){.ss_sp = thread->stack, .ss_size = STACK};
    makecontext(&context, enter, 0);
    thread->started = 1;
    setcontext(&context);
}

static __attribute__((noinline)) void run_thread(struct thread *thread) {
    current = thread;
    if (__builtin_setjmp(scheduler)) return;
    if (current->started) jump(current->resume);
    start(current);
}

static uint32_t nth(uint32_t at, uint32_t count) { return options.backwards ? count - 1 - at : at; }

/* Whether `count` threads, `stride` apart, have all stopped at the same place. */
static int together(const struct thread *first, uint32_t count, uint32_t stride) {
    for (uint32_t at = 1; at < count && !status; at++) {
        const struct thread *other = first + at * stride;
        if (other->stop != first->stop || other->line != first->line)
            fail(LAUNCH_FAILURE, "threads wait in different places", other, other->line);
    }
    return !status;
}

static void run_warp(struct thread *lanes) {
    do {
        for (uint32_t lane = 0; lane < WARP; lane++) exchanged[lane] = lanes[lane].offered;
        for (uint32_t lane = 0; lane < WARP && !status; lane++) run_thread(lanes + nth(lane, WARP));
    } while (together(lanes, WARP, 1) && lanes->stop == AT_WARP);
}

/* To its end, or to a barrier of the grid. */
static void run_block(struct thread *threads) {
    uint32_t warps = threads->place.threads / WARP;
    do {
        threads->block->phase = ++phases;
        for (uint32_t warp = 0; warp < warps && !status; warp++)
            run_warp(threads + WARP * nth(warp, warps));
    } while (together(threads, warps, WARP) && threads->stop == AT_BLOCK);
}

/* `layout` has the offset and the size of each shared array, and ends with the size of all. */
static void open_shared(char *shared, const int64_t *layout, int arrays) {
    mark(shared, layout[2 * arrays], UNALLOCATED);
    for (int at = 0; at < arrays; at++) mark(shared + layout[2 * at], layout[2 * at + 1], UNWRITTEN);
}

/* Returns a CUDA status. If that is not zero, `fault` says why. */
int launch(kernel *function, const uint64_t *given, uint32_t blocks, uint32_t size, int cooperative,
           const int64_t *layout, int arrays, const struct options *chosen) {
    /* Blocks that cannot wait for each other take turns in the same stacks. */
    size_t stacks = (size_t)STACK * size * (cooperative ? blocks : 1);
    char *memory = reserve(stacks);
    struct thread *threads = calloc((size_t)blocks * size, sizeof *threads);
    struct block *states = calloc(blocks, sizeof *states);
    body = function, parameters = given, options = *chosen;
    status = clock_readings = 0, launched = nanoseconds();
    for (uint32_t block = 0; block < blocks; block++) {
        char *shared = arena + block * layout[2 * arrays];
        open_shared(shared, layout, arrays);
        for (uint32_t at = 0; at < size; at++)
            threads[block * size + at] = (struct thread){
                .place = {at, size, block, blocks, (uint64_t)shared, options.checked},
                .block = states + block,
                .stack = memory + (size_t)STACK * (block * size * cooperative + at)};
    }
    do {
        grid_phase = ++phases;
        for (uint32_t at = 0; at < blocks && !status; at++) {
            struct thread *first = threads + size * nth(at, blocks);
            run_block(first);
            if (!status && !cooperative && first->stop == AT_GRID)
                fail(LAUNCH_FAILURE, "a barrier of the grid in a plain launch", first, first->line);
        }
    } while (together(threads, blocks, size) && threads->stop == AT_GRID);
    munmap(memory, stacks), free(threads), free(states);
    return status;
}

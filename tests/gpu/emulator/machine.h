/* What a translated kernel sees of the machine. */
#include <math.h>
#include <stdint.h>
#include <string.h>

enum space { GENERIC, GLOBAL, SHARED };
enum stop { RUNNING, AT_WARP, AT_BLOCK, AT_GRID, FINISHED };

struct place {
    uint32_t thread, threads, block, blocks;
    uint64_t shared; /* the address of the block's shared memory */
    int checked;     /* whether to report each access to `watch` */
};

/* A `line` is one of the PTX. */
void watch(uint64_t address, int bytes, enum space space, int writes, int line);
void wait_at(enum stop stop, int line);
/* Every lane of the warp gives a value, and gets those of all 32. */
const uint32_t *exchange(uint32_t value, uint32_t mask, int line);
uint64_t read_clock(void);

static inline double as_double(uint64_t bits) {
    double value;
    memcpy(&value, &bits, sizeof value);
    return value;
}

static inline uint64_t as_bits(double value) {
    uint64_t bits;
    memcpy(&bits, &value, sizeof bits);
    return bits;
}

static inline uint32_t ballot(const uint32_t *votes) {
    uint32_t mask = 0;
    for (int lane = 0; lane < 32; lane++) mask |= (uint32_t)(votes[lane] != 0) << lane;
    return mask;
}

/* PTX saturates where C leaves the result undefined. */
static inline int64_t truncated(double value) {
    if (isnan(value) || value <= -0x1p63) return INT64_MIN;
    return value >= 0x1p63 ? INT64_MAX : (int64_t)value;
}

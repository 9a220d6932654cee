/* Runs on the PC, inside the emulator, once for each basic block that the target executes.
 * The same hook in Python is some fifty times slower. counter.py mirrors the structure. */
#include <stdint.h>

typedef struct {
    uint64_t instructions, divides, square_roots;
    uint64_t limit; /* stop the target after this many instructions */
    uint32_t lowest_sp;
    uint32_t halfwords;   /* length of each array below */
    const uint16_t *code; /* the flash, which starts at address 0 */
    uint64_t *hits;       /* executions of the instruction that starts at each halfword */
    int (*read_register)(void *emulator, int name, void *value);
    int (*stop)(void *emulator);
    int sp_name;
} counter;

#ifdef _WIN32
__declspec(dllexport)
#endif
void count_block(void *emulator, uint64_t address, uint32_t size, counter *c)
{
    uint32_t at = (uint32_t)(address / 2u);
    const uint32_t end = at + size / 2u;
    uint32_t sp;

    if (end > c->halfwords || c->instructions > c->limit) {
        c->stop(emulator);
        return;
    }
    c->read_register(emulator, c->sp_name, &sp);
    if (sp < c->lowest_sp) {
        c->lowest_sp = sp;
    }
    while (at < end) {
        c->instructions++;
        c->hits[at]++;
        if (c->code[at] < 0xE800u) { /* a 16-bit instruction */
            at += 1u;
        } else {
            const uint32_t op = (uint32_t)c->code[at] << 16 | c->code[at + 1u];
            c->divides += (op & 0xFFB00E50u) == 0xEE800A00u;      /* VDIV */
            c->divides += (op & 0xFFD0F0F0u) == 0xFB90F0F0u;      /* SDIV, UDIV */
            c->square_roots += (op & 0xFFBF0ED0u) == 0xEEB10AC0u; /* VSQRT */
            at += 2u;
        }
    }
}

/* Runs the Cortex-M0+ instructions that touch only memory and the divider, with rp2040py's cycle counts.
   It stops before any other instruction, and rp2040py then runs that one. */
#include <stdint.h>
#include <string.h>

typedef struct {
    uint32_t n, z, c, v, masked; /* the flags, and PRIMASK */
    uint32_t is_interrupt_pending, has_stopped;
    uint32_t dividend, divisor, quotient, remainder, divider_status;
    uint32_t *r;
    uint8_t *ram, *flash, *rom;
    uint32_t ram_bytes, flash_bytes, rom_bytes;
} Core;

enum { SP = 13, LR = 14, PC = 15, PRIMASK = 16, STOP = -1 };
enum { DIVIDER = 0x60, SIGNED_DIVIDER = 0x68, QUOTIENT = 0x70, REMAINDER = 0x74, DIVIDER_STATUS = 0x78 };
enum { READY = 1, DIRTY = 2 };
static const uint32_t FLASH = 0x10000000, RAM = 0x20000000, SIO = 0xD0000000, EXCEPTION_RETURN = 0xF0000000;

uint32_t read_divider(Core *core, uint32_t offset)
{
    if (offset == QUOTIENT) {
        core->divider_status &= ~DIRTY;
        return core->quotient;
    }
    if (offset > QUOTIENT)
        return offset == REMAINDER ? core->remainder : core->divider_status;
    return offset & 4 ? core->divisor : core->dividend;
}

void write_divider(Core *core, uint32_t offset, uint32_t value)
{
    core->divider_status = READY | DIRTY;
    if (offset >= QUOTIENT) {
        *(offset == QUOTIENT ? &core->quotient : &core->remainder) = value;
        return;
    }
    *(offset & 4 ? &core->divisor : &core->dividend) = value;
    int64_t top = core->dividend, bottom = core->divisor;
    if (offset >= SIGNED_DIVIDER)
        top = (int32_t)top, bottom = (int32_t)bottom;
    core->quotient = bottom ? top / bottom : top < 0 ? 1 : -1;
    core->remainder = bottom ? top % bottom : top;
}

static inline uint8_t *memory(Core *core, uint32_t address, uint32_t size, int is_write)
{
    if (address - RAM <= core->ram_bytes - size)
        return core->ram + (address - RAM);
    if (!is_write && address - FLASH <= core->flash_bytes - size)
        return core->flash + (address - FLASH);
    return !is_write && address <= core->rom_bytes - size ? core->rom + address : 0;
}

/* This and the other instructions return their cycles, or STOP before they have changed anything. */
static inline int transfer(Core *core, uint32_t *reg, uint32_t address, uint32_t size, int is_load, int sign)
{
    uint8_t *place = memory(core, address, size, !is_load);
    if (!place && size == 4 && address - SIO - DIVIDER <= DIVIDER_STATUS - DIVIDER) {
        if (is_load)
            *reg = read_divider(core, address - SIO);
        else
            write_divider(core, address - SIO, *reg);
        return 1;
    }
    if (!place || address & (size - 1))
        return STOP;
    if (is_load) {
        uint32_t value = size == 4 ? *(uint32_t *)place : size == 2 ? *(uint16_t *)place : *place;
        *reg = !sign ? value : (uint32_t)(size == 1 ? (int8_t)value : (int16_t)value);
    } else if (size == 4) {
        *(uint32_t *)place = *reg;
    } else {
        memcpy(place, reg, size);
    }
    return 2;
}

static int transfer_many(Core *core, uint32_t address, uint32_t list, int is_load)
{
    int count = __builtin_popcount(list);
    uint32_t *words = (uint32_t *)memory(core, address, 4 * count, !is_load);
    if (!words || (list >> PC && words[count - 1] >= EXCEPTION_RETURN))
        return STOP;
    for (uint32_t left = list; left; left &= left - 1, words++) {
        if (is_load)
            core->r[__builtin_ctz(left)] = *words;
        else
            *words = core->r[__builtin_ctz(left)];
    }
    return 1 + count;
}

static inline uint32_t tested(Core *core, uint32_t value)
{
    core->n = value >> 31, core->z = !value;
    return value;
}

static inline uint32_t sum(Core *core, uint32_t a, uint32_t b, uint32_t carry)
{
    uint64_t wide = (uint64_t)a + b + carry;
    core->c = wide >> 32, core->v = (~(a ^ b) & (a ^ (uint32_t)wide)) >> 31;
    return tested(core, wide);
}

enum { LEFT, RIGHT, ARITHMETIC, ROTATE };

static inline uint32_t shifted(Core *core, int kind, uint32_t value, uint32_t count)
{
    if (count && kind == ROTATE) {
        value = value >> count % 32 | value << -count % 32;
        core->c = value >> 31;
    } else if (count && kind == LEFT) {
        uint64_t wide = (uint64_t)value << (count > 33 ? 33 : count);
        value = wide, core->c = wide >> 32 & 1;
    } else if (count) {
        int64_t wide = (kind == RIGHT ? (int64_t)value : (int32_t)value) >> (count > 33 ? 32 : count - 1);
        value = wide >> 1, core->c = wide & 1;
    }
    return tested(core, value);
}

static inline int calculate(Core *core, int operation, uint32_t *d, uint32_t m)
{
    switch (operation) {
    case 0: *d = tested(core, *d & m); break;
    case 1: *d = tested(core, *d ^ m); break;
    case 2: case 3: case 4: *d = shifted(core, operation - 2, *d, m & 255); break;
    case 5: *d = sum(core, *d, m, core->c); break;
    case 6: *d = sum(core, *d, ~m, core->c); break;
    case 7: *d = shifted(core, ROTATE, *d, m & 255); break;
    case 8: tested(core, *d & m); break;
    case 9: *d = sum(core, 0, ~m, 1); break;
    case 10: sum(core, *d, ~m, 1); break;
    case 11: sum(core, *d, m, 0); break;
    case 12: *d = tested(core, *d | m); break;
    case 13: *d = tested(core, *d * m); break;
    case 14: *d = tested(core, *d & ~m); break;
    default: *d = tested(core, ~m);
    }
    return 1;
}

static inline int with_high_registers(Core *core, uint32_t code)
{
    uint32_t *r = core->r, source = code >> 3 & 15, target = (code & 7) | (code >> 4 & 8);
    uint32_t m = r[source] + 2 * (source == PC), d = r[target] + 2 * (target == PC);
    switch (code >> 8 & 3) {
    case 1: sum(core, d, ~m, 1); return 1;
    case 3:
        if (m >= EXCEPTION_RETURN)
            return STOP;
        if (code & 0x80)
            r[LR] = r[PC] | 1;
        r[PC] = m;
        return 2;
    default: r[target] = code & 0x200 ? m : d + m; return 1 + (target == PC);
    }
}

static inline int holds(const Core *core, uint32_t condition)
{
    uint32_t same = core->n == core->v;
    uint32_t all = core->z | core->c << 1 | core->n << 2 | core->v << 3 | (core->c & !core->z) << 4 |
                   same << 5 | (same & !core->z) << 6;
    return (all >> condition / 2 ^ condition) & 1;
}

static inline int set_mask(Core *core, uint32_t masked)
{
    if (!masked && core->is_interrupt_pending)
        return STOP;
    core->masked = masked;
    return 1;
}

static int miscellaneous(Core *core, uint32_t code)
{
    uint32_t *r = core->r, m = r[code >> 3 & 7], *d = &r[code & 7];
    uint32_t list = (code & 255) | (code & 256) << (code & 0x800 ? PC - 8 : LR - 8);
    int cycles;
    switch (code >> 9 & 7) {
    case 0: r[SP] += code & 128 ? -4 * (code & 127) : 4 * (code & 127); return 1;
    case 1: *d = code & 128 ? m & (code & 64 ? 0xFF : 0xFFFF) : (uint32_t)(code & 64 ? (int8_t)m : (int16_t)m); return 1;
    case 2:
        if ((cycles = transfer_many(core, r[SP] - 4 * __builtin_popcount(list), list, 0)) == STOP)
            return STOP;
        r[SP] -= 4 * (cycles - 1);
        return cycles - (list >> LR); /* rp2040py counts nothing for LR */
    case 3: return set_mask(core, code >> 4 & 1);
    case 6:
        if ((cycles = transfer_many(core, r[SP], list, 1)) == STOP)
            return STOP;
        r[SP] += 4 * (cycles - 1);
        return cycles + (list >> PC);
    default: return code == 0xBF00 ? 1 : STOP;
    }
}

static int wide_instruction(Core *core, uint32_t code, uint32_t second)
{
    uint32_t *r = core->r;
    if ((second & 0xD000) == 0xD000) {
        uint32_t sign = code >> 10 & 1, high = (~(second >> 13 ^ sign) & 1) << 1 | (~(second >> 11 ^ sign) & 1);
        r[LR] = (r[PC] + 2) | 1;
        r[PC] += -sign << 24 | high << 22 | (code & 0x3FF) << 12 | (second & 0x7FF) << 1;
    } else if (code == 0xF3EF && (second & 255) == PRIMASK) {
        r[second >> 8 & 15] = core->masked;
    } else if ((code & 0xFFF0) == 0xF380 && (second & 255) == PRIMASK) {
        if (set_mask(core, r[code & 15] & 1) == STOP)
            return STOP;
    } else if (code != 0xF3BF) { /* a barrier */
        return STOP;
    }
    r[PC] += 2;
    return 3;
}

/* The cases are the top five bits, as in the ARMv6-M Architecture Reference Manual, A5.2. */
static inline int execute(Core *core, const uint16_t *at)
{
    static const uint8_t SIZES[] = {4, 2, 1, 1, 4, 2, 1, 2};
    uint32_t code = *at, *r = core->r, *d = &r[code & 7], *upper = &r[code >> 8 & 7], n = r[code >> 3 & 7];
    uint32_t small = code >> 6 & 31, byte = code & 255, kind = code >> 9 & 7, is_load = code >> 11 & 1;
    int cycles;
    switch (code >> 11) {
    case 0: *d = shifted(core, LEFT, n, small); return 1;
    case 1: case 2: *d = shifted(core, code >> 11, n, small ? small : 32); return 1;
    case 3:
        small = code & 0x400 ? small & 7 : r[small & 7];
        *d = code & 0x200 ? sum(core, n, ~small, 1) : sum(core, n, small, 0);
        return 1;
    case 4: *upper = tested(core, byte); return 1;
    case 5: sum(core, *upper, ~byte, 1); return 1;
    case 6: *upper = sum(core, *upper, byte, 0); return 1;
    case 7: *upper = sum(core, *upper, ~byte, 1); return 1;
    case 8: return code & 0x400 ? with_high_registers(core, code) : calculate(core, small & 15, d, n);
    case 9: return transfer(core, upper, ((r[PC] + 2) & ~3u) + 4 * byte, 4, 1, 0);
    case 10: case 11: return transfer(core, d, n + r[small & 7], SIZES[kind], kind >= 3, kind % 4 == 3);
    case 12: case 13: return transfer(core, d, n + 4 * small, 4, is_load, 0);
    case 14: case 15: return transfer(core, d, n + small, 1, is_load, 0);
    case 16: case 17: return transfer(core, d, n + 2 * small, 2, is_load, 0);
    case 18: case 19: return transfer(core, upper, r[SP] + 4 * byte, 4, is_load, 0);
    case 20: *upper = ((r[PC] + 2) & ~3u) + 4 * byte; return 1;
    case 21: *upper = r[SP] + 4 * byte; return 1;
    case 22: case 23: return miscellaneous(core, code);
    case 24: case 25:
        cycles = transfer_many(core, *upper, byte, is_load);
        if (cycles != STOP && !(is_load && byte >> (code >> 8 & 7) & 1))
            *upper += 4 * (cycles - 1);
        return cycles;
    case 26: case 27:
        if ((code >> 8 & 15) >= 14)
            return STOP;
        if (!holds(core, code >> 8 & 15))
            return 1;
        r[PC] += 2 + 2 * (int8_t)byte;
        return 2;
    case 28: r[PC] += 2 + ((int32_t)(code << 21) >> 20); return 2;
    case 30: return wide_instruction(core, code, at[1]);
    default: return STOP;
    }
}

/* Run for about `budget` cycles, and return how many it was. */
int run(Core *core, int budget)
{
    int spent = 0;
    core->has_stopped = 0;
    while (spent < budget) {
        uint32_t pc = core->r[PC] & ~1u;
        const uint16_t *at = (const uint16_t *)memory(core, pc, 4, 0);
        core->r[PC] = pc + 2;
        int cycles = at ? execute(core, at) : STOP;
        if (cycles == STOP) {
            core->r[PC] = pc, core->has_stopped = 1;
            break;
        }
        spent += cycles;
    }
    core->r[PC] &= ~1u;
    return spent;
}

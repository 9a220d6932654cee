/* The C library's memory functions, for a toolchain that has no C library. They move a word at a
 * time where they can, as a vendor's do. Built with -fno-builtin, or they would call themselves. */
#include <stddef.h>
#include <stdint.h>

typedef uint32_t __attribute__((may_alias)) word;

#define WEAK __attribute__((weak))
#define ROLLED _Pragma("clang loop unroll(disable)")

WEAK void *memcpy(void *destination, const void *source, size_t size)
{
    unsigned char *to = destination;
    const unsigned char *from = source;

    if ((((uintptr_t)to | (uintptr_t)from) & 3u) == 0u) {
        ROLLED for (; size >= 16u; size -= 16u, to += 16, from += 16) {
            ((word *)to)[0] = ((const word *)from)[0];
            ((word *)to)[1] = ((const word *)from)[1];
            ((word *)to)[2] = ((const word *)from)[2];
            ((word *)to)[3] = ((const word *)from)[3];
        }
        ROLLED for (; size >= 4u; size -= 4u, to += 4, from += 4) {
            *(word *)to = *(const word *)from;
        }
    }
    ROLLED for (; size > 0u; size--) {
        *to++ = *from++;
    }
    return destination;
}

WEAK void *memmove(void *destination, const void *source, size_t size)
{
    unsigned char *to = destination;
    const unsigned char *from = source;

    if ((uintptr_t)to - (uintptr_t)from >= size) {
        return memcpy(destination, source, size); /* the one above copies upwards */
    }
    if ((((uintptr_t)to | (uintptr_t)from | size) & 3u) == 0u) {
        ROLLED for (; size > 0u; size -= 4u) {
            *(word *)(to + size - 4u) = *(const word *)(from + size - 4u);
        }
    }
    ROLLED for (; size > 0u; size--) {
        to[size - 1u] = from[size - 1u];
    }
    return destination;
}

WEAK void *memset(void *destination, int value, size_t size)
{
    unsigned char *to = destination;

    if (((uintptr_t)to & 3u) == 0u) {
        const word pattern = 0x01010101u * (unsigned char)value;
        ROLLED for (; size >= 16u; size -= 16u, to += 16) {
            ((word *)to)[0] = pattern;
            ((word *)to)[1] = pattern;
            ((word *)to)[2] = pattern;
            ((word *)to)[3] = pattern;
        }
        ROLLED for (; size >= 4u; size -= 4u, to += 4) {
            *(word *)to = pattern;
        }
    }
    ROLLED for (; size > 0u; size--) {
        *to++ = (unsigned char)value;
    }
    return destination;
}

/* The names under which the Arm ABI lets a compiler call them. */
#define ARM_ABI(suffix)                                                                         \
    WEAK void __aeabi_memcpy##suffix(void *to, const void *from, size_t size)                   \
    {                                                                                           \
        memcpy(to, from, size);                                                                 \
    }                                                                                           \
    WEAK void __aeabi_memmove##suffix(void *to, const void *from, size_t size)                  \
    {                                                                                           \
        memmove(to, from, size);                                                                \
    }                                                                                           \
    WEAK void __aeabi_memset##suffix(void *to, size_t size, int value) { memset(to, value, size); } \
    WEAK void __aeabi_memclr##suffix(void *to, size_t size) { memset(to, 0, size); }

ARM_ABI()
ARM_ABI(4)
ARM_ABI(8)

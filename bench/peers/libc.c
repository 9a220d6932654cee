/* What the peers need of a C library, at almost no cost to them. */
#include <stddef.h>

static double heap[4096];
static size_t used;

void *malloc(size_t size)
{
    void *const block = &heap[used];
    used += (size + 7) / 8;
    if (used > sizeof heap / sizeof heap[0]) {
        __builtin_trap();
    }
    return block;
}

void *calloc(size_t count, size_t size) { return malloc(count * size); }
void free(void *block) { (void)block; }
int printf(const char *format, ...) { return format == NULL; }
int puts(const char *text) { return text == NULL; }
int putchar(int letter) { return letter; }

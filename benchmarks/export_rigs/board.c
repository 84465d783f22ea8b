/* A bare Cortex-M under QEMU. It runs the self-test, and prints: wrong steps, most instructions, most stack.
 * With -icount shift=0 an instruction takes 1 ns, so a tick of the MPS2's 25 MHz SysTick is 40 of them. */
#include <stdint.h>

#define REGISTER(address) (*(volatile uint32_t *)(address))
#define SYSTICK_VALUE REGISTER(0xE000E018)
enum { INSTRUCTIONS_A_TICK = 40, PAINTED_WORDS = 16384, PAINT = 0x5A5AA5A5 };

int qrbp_self_test(void);
void __real_qrbp_step(void *memory, const float *sensors, float *speeds);
static uint32_t most_ticks, most_stack;

static void semihost(int call, const void *argument)
{
    register int r0 __asm__("r0") = call;
    register const void *r1 __asm__("r1") = argument;
    __asm__ volatile("bkpt 0xAB" : "+r"(r0) : "r"(r1) : "memory");
}

static void print(uint32_t number)
{
    char text[12], *digit = &text[10];
    text[10] = ' ', text[11] = 0;
    do *--digit = (char)('0' + number % 10);
    while (number /= 10);
    semihost(0x04, digit);
}

void __wrap_qrbp_step(void *memory, const float *sensors, float *speeds)
{
    volatile uint32_t *top;
    __asm__ volatile("mov %0, sp" : "=r"(top));
    for (int i = 1; i <= PAINTED_WORDS; i++) top[-i] = PAINT;
    const uint32_t before = SYSTICK_VALUE;
    __real_qrbp_step(memory, sensors, speeds);
    const uint32_t ticks = (before - SYSTICK_VALUE) & 0xFFFFFF;
    uint32_t depth = PAINTED_WORDS;
    while (depth && *(top - depth) == PAINT) depth--;
    if (ticks > most_ticks) most_ticks = ticks;
    if (4 * depth > most_stack) most_stack = 4 * depth;
}

static void stop(void) { semihost(0x18, (void *)0x20026); }

void start(void)
{
    REGISTER(0xE000ED88) |= 0xF << 20; /* the FPU */
    REGISTER(0xE000E014) = 0xFFFFFF, REGISTER(0xE000E010) = 5;
    print((uint32_t)qrbp_self_test());
    print(INSTRUCTIONS_A_TICK * most_ticks);
    print(most_stack);
    stop();
}

/* QEMU loads the whole image into the RAM at 0, so nothing is to be copied or cleared. */
__attribute__((section(".vectors"), used)) static const void *const vectors[] = {(void *)0x20100000, start, stop, stop};

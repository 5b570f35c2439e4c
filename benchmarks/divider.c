/* Loops whose speed is that of the vector divider. The compiler vectorises them, and the data
 * stay in the first-level cache. */
#include <math.h>
#include <stddef.h>

#define COUNT 1024

/* Takes COUNT * rounds square roots, each followed by a division if `divide` is set. */
double run_divider(ptrdiff_t rounds, int divide)
{
    double values[COUNT], divisors[COUNT], sum = 0;
    for (int i = 0; i < COUNT; i++) {
        values[i] = 1.1 + i;
        divisors[i] = 0.3 + 1e-3 * i;
    }
    for (ptrdiff_t round = 0; round < rounds; round++) {
        if (divide)
            for (int i = 0; i < COUNT; i++)
                values[i] = sqrt(values[i] + 1.3) / divisors[i];
        else
            for (int i = 0; i < COUNT; i++)
                values[i] = sqrt(values[i] + divisors[i]);
    }
    for (int i = 0; i < COUNT; i++)
        sum += values[i];
    return sum;
}

/* Feeds an export the sensors on standard input. It fails if any command is not within the rotors' range. */
#include <stdio.h>
#include <stdlib.h>

#include "qrbp_policy.h"

int qrbp_self_test(void);

int main(void)
{
    void *memory = malloc(qrbp_memory_size());
    float sensors[21], speeds[4];
    int wrong = qrbp_self_test();
    qrbp_reset(memory);
    while (fread(sensors, sizeof sensors, 1, stdin)) {
        qrbp_step(memory, sensors, speeds);
        for (int i = 0; i < 4; i++) wrong += !(speeds[i] >= 0.0f && speeds[i] <= QRBP_MAX_ROTOR_SPEED);
    }
    free(memory);
    return wrong != 0;
}

/* Noisy logistic growth. Arguments: rate, capacity, steps, seed, and a folder for process ids.
   Given that folder, a fifth of the seeds go wrong. */
#include <math.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

static void sign(const char *folder) {
    char path[4096];
    snprintf(path, sizeof path, "%s/%d", folder, getpid());
    fclose(fopen(path, "w"));
}

int main(int count, char **words) {
    double rate = atof(words[1]), capacity = atof(words[2]), size = 10;
    int steps = atoi(words[3]), seed = atoi(words[4]), fate = count > 5 ? seed % 20 : -1;
    if (fate == 0) {
        fprintf(stderr, "step 1\nout of cheese\n");
        return 3;
    }
    if (fate == 1) rate = NAN;
    if (fate == 2) raise(SIGSEGV);
    if (fate == 3) {
        fprintf(stderr, "waiting for ever\n");
        if (!fork()) { /* a daemon, with neither this parent nor this group */
            setsid();
            if (fork()) return 0;
        }
        sign(words[5]);
        pause();
    }
    srand(seed);
    puts("Growth, version 2\nday,size");
    for (int day = 1; day <= steps; day++) {
        size += rate * size * (1 - size / capacity);
        printf("%d,%f\n", day, size * (0.98 + 0.04 * rand() / RAND_MAX));
    }
    return 0;
}

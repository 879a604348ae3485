// Preloaded, this moves a process's wall clock by the days in the file that WALL_CLOCK names, and no other clock.
// libfaketime moves the monotonic clock's timers too.

#define _GNU_SOURCE
#include <stdio.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

int clock_gettime(clockid_t clock, struct timespec *now) {
    int result = syscall(SYS_clock_gettime, clock, now);
    FILE *file = clock == CLOCK_REALTIME || clock == CLOCK_REALTIME_COARSE ? fopen(getenv("WALL_CLOCK"), "re") : NULL;
    long days = 0;
    if (file) {
        now->tv_sec += fscanf(file, "%ld", &days) == 1 ? days * 86400 : 0;
        fclose(file);
    }
    return result;
}

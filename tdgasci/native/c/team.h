// The threads that share a call. They wait for one another twice in each σ, which is too often for a mutex.
//
// Each thread has its own segment of a phase's tasks, so that rows stay in one core's cache, and then helps with the
// others' segments. The caller never waits for a thread that has not begun, so a busy machine only loses the help.
#pragma once
#include <fenv.h>
#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>
#include <stdint.h>

enum { MOST_THREADS = 64 };
// A helper looks for work so often before it sleeps, which takes some 0.1 ms, and gives way to other programs between.
enum { LOOKS = 8000, LOOKS_BEFORE_YIELDING = 1000 };

typedef void Task(void *job, int number, int thread);

static struct {
    pthread_mutex_t in_use, asleep;
    pthread_cond_t alarm;
    int helpers;
    unsigned phases;
    Task *task;
    void *job;
    int threads;
    fenv_t rounding;  // The caller's treatment of denormal numbers, so that no result depends on its thread.
    _Alignas(128) atomic_uint open;  // The number of the phase that helpers may join, or 0.
    atomic_int sleepers;
    _Alignas(128) atomic_int inside;
    struct { _Alignas(128) atomic_int next; int end; } segments[MOST_THREADS];
} team = {PTHREAD_MUTEX_INITIALIZER, PTHREAD_MUTEX_INITIALIZER, PTHREAD_COND_INITIALIZER};

static inline void wait_a_moment(int looks) {
#if defined(__x86_64__)
    __builtin_ia32_pause();
#elif defined(__aarch64__)
    __asm__ volatile("isb");
#endif
    if (looks % LOOKS_BEFORE_YIELDING == LOOKS_BEFORE_YIELDING - 1) sched_yield();
}

static void work(int thread) {
    for (int k = 0; k < team.threads; k++) {
        int segment = (thread + k) % team.threads, number;
        while ((number = atomic_fetch_add(&team.segments[segment].next, 1)) < team.segments[segment].end)
            team.task(team.job, number, thread);
    }
}

static void *help(void *argument) {
    int thread = (int)(intptr_t)argument;
    for (unsigned done = 0, phase;; done = phase) {
        for (int looks = 0; (phase = team.open) == 0 || phase == done; looks++) {
            wait_a_moment(looks);
            if (looks < LOOKS) continue;
            pthread_mutex_lock(&team.asleep);
            team.sleepers++;
            if ((phase = team.open) == 0 || phase == done) pthread_cond_wait(&team.alarm, &team.asleep);
            team.sleepers--;
            pthread_mutex_unlock(&team.asleep);
            looks = 0;
        }
        team.inside++;
        if (team.open == phase && thread < team.threads) {
            fesetenv(&team.rounding);
            work(thread);
        }
        team.inside--;
    }
    return NULL;
}

// Take the team for one call, and return how many threads it has. That is 1 while another call has the team.
static int hire(int wanted) {
    if (wanted < 2 || pthread_mutex_trylock(&team.in_use)) return 1;
    pthread_t helper;
    while (team.helpers + 1 < wanted && !pthread_create(&helper, NULL, help, (void *)(intptr_t)(team.helpers + 1)))
        team.helpers++;
    if (!team.helpers) pthread_mutex_unlock(&team.in_use);
    else fegetenv(&team.rounding);
    return team.helpers < wanted ? team.helpers + 1 : wanted;
}

static void dismiss(int threads) {
    if (threads > 1) pthread_mutex_unlock(&team.in_use);
}

// Do the tasks from 0 up to `count`. Thread k starts at starts[k], or at its equal share if `starts` is NULL.
static void share(int threads, Task *task, void *job, int count, const int *starts) {
    if (threads == 1) {
        for (int number = 0; number < count; number++) task(job, number, 0);
        return;
    }
    team.task = task, team.job = job, team.threads = threads;
    for (int k = threads - 1, end = count; k >= 0; k--) {
        team.segments[k].end = end;
        team.segments[k].next = end = starts ? starts[k] : (int)((int64_t)count * k / threads);
    }
    if (++team.phases == 0) team.phases = 1;
    team.open = team.phases;
    if (team.sleepers) {
        pthread_mutex_lock(&team.asleep);
        pthread_cond_broadcast(&team.alarm);
        pthread_mutex_unlock(&team.asleep);
    }
    work(0);
    team.open = 0;
    for (int looks = 0; team.inside; looks = (looks + 1) % LOOKS) wait_a_moment(looks);
}

/* SPDX-License-Identifier: MIT OR GPL-2.0 */
/*
 * Lets programs read the clock without a system call, which here costs two switches between host processes.
 * The clock stands still while a program runs, so the kernel leaves its reading in the page below the vDSO.
 */

#define MOTEBED_CLOCKS (CLOCK_BOOTTIME + 1)

struct motebed_clock {
	/* When these are used up, a read goes to the kernel and moves the clock, so that a loop can end. */
	long free_reads;
	/* Those of the coarse clocks are apart, since OpenSSL makes a random number of them for a key. */
	long free_coarse_reads;
	struct timespec64 times[MOTEBED_CLOCKS];
};

/* Returns the clock's reading, or NULL if the kernel must be asked. It is for the vDSO's code. */
static __always_inline const struct timespec64 *motebed_reading(clockid_t clock)
{
	struct motebed_clock *shared;
	unsigned long here;
	long *left;

	asm("lea 0(%%rip), %0" : "=r" (here));
	shared = (struct motebed_clock *)((here & ~4095UL) - 4096);
	left = clock == CLOCK_REALTIME_COARSE || clock == CLOCK_MONOTONIC_COARSE ?
		&shared->free_coarse_reads : &shared->free_reads;
	if (clock < 0 || clock >= MOTEBED_CLOCKS || *left <= 0 ||
	    clock == CLOCK_PROCESS_CPUTIME_ID || clock == CLOCK_THREAD_CPUTIME_ID)
		return NULL;
	--*left;
	return &shared->times[clock];
}

#define MOTEBED_ANSWER_CLOCK_GETTIME(clock, answer) do { \
	const struct timespec64 *now = motebed_reading(clock); \
	if (now) { \
		(answer)->tv_sec = now->tv_sec; \
		(answer)->tv_nsec = now->tv_nsec; \
		return 0; \
	} \
} while (0)

#define MOTEBED_ANSWER_GETTIMEOFDAY(answer, zone) do { \
	const struct timespec64 *now = (answer) && !(zone) ? motebed_reading(CLOCK_REALTIME) : NULL; \
	if (now) { \
		(answer)->tv_sec = now->tv_sec; \
		(answer)->tv_usec = now->tv_nsec / 1000; \
		return 0; \
	} \
} while (0)

#define MOTEBED_ANSWER_TIME(answer) do { \
	const struct timespec64 *now = motebed_reading(CLOCK_REALTIME_COARSE); \
	if (now) \
		return (answer) ? (*(answer) = now->tv_sec) : now->tv_sec; \
} while (0)

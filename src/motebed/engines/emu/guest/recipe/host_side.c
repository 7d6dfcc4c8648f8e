// SPDX-License-Identifier: MIT OR GPL-2.0
/* Holds motebed's additions to the part of User-Mode Linux that calls the host's C library. */

#include <elf.h>
#include <errno.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/personality.h>
#include <sys/prctl.h>
#include <sys/ptrace.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <unistd.h>

long motebed_random(void *buffer, unsigned long length);
int motebed_memory_file(void);
void motebed_prepare_process(void);
void motebed_start(char **arguments);
void motebed_transfer(char *buffer, unsigned long length, int is_write);
int motebed_describe_running_task(char *text, int size);
long motebed_set_xstate(int pid, const struct iovec *saved);
int motebed_has_listener(void);
void motebed_tell_listener(const void *bytes, unsigned long length);

static unsigned long long random_state;
static int runner = -1, listener = -1;

/* Tells the runner which program holds the clock up, and ends the guest. */
static void report_running_task(int signal)
{
	char text[80];

	_exit(write(STDERR_FILENO, text, motebed_describe_running_task(text, sizeof(text))) < 0);
}

/* Takes the seed and the runner's descriptors from the environment, and ties the guest's life to the runner's. */
void motebed_start(char **arguments)
{
	const char *seed = getenv("MOTEBED_GUEST_SEED"), *socket = getenv("MOTEBED_GUEST_SOCKET");
	const char *packets = getenv("MOTEBED_GUEST_PACKETS");
	struct sigaction report = { .sa_handler = report_running_task, .sa_flags = SA_ONSTACK };
	struct rlimit no_core = { 0, 0 };
	int traits = personality(0xffffffff);

	/* The size of the guest's memory follows its addresses. Some sandboxes forbid making them fixed. */
	if (traits != -1 && !(traits & ADDR_NO_RANDOMIZE) && personality(traits | ADDR_NO_RANDOMIZE) != -1)
		execv(arguments[0], arguments);
	random_state = seed ? strtoull(seed, NULL, 10) : 0;
	runner = socket ? atoi(socket) : -1;
	listener = packets ? atoi(packets) : -1;
	prctl(PR_SET_PDEATHSIG, SIGKILL, 0, 0, 0);
	setrlimit(RLIMIT_CORE, &no_core);
	sigaction(SIGXCPU, &report, NULL);
}

/* Prepares the host's process that carries one of the guest's. RDTSC faults, so that the kernel can answer it. */
void motebed_prepare_process(void)
{
	prctl(PR_SET_PDEATHSIG, SIGKILL, 0, 0, 0);
	prctl(PR_SET_TSC, PR_TSC_SIGSEGV, 0, 0, 0);
}

/* Moves exactly so many bytes. The whole guest waits, and so does its clock. */
static void move(int descriptor, char *buffer, unsigned long length, int is_write)
{
	while (length) {
		long moved = is_write ? write(descriptor, buffer, length) : read(descriptor, buffer, length);

		if (moved < 0 && errno == EINTR)
			continue;
		if (moved <= 0)
			_exit(1);
		buffer += moved;
		length -= moved;
	}
}

void motebed_transfer(char *buffer, unsigned long length, int is_write)
{
	move(runner, buffer, length, is_write);
}

/* Says whether the runner wants the stream of packets. */
int motebed_has_listener(void)
{
	return listener >= 0;
}

void motebed_tell_listener(const void *bytes, unsigned long length)
{
	move(listener, (char *)bytes, length, 1);
}

/* Fills the buffer from a SplitMix64 stream. */
long motebed_random(void *buffer, unsigned long length)
{
	unsigned char *bytes = buffer;
	unsigned long n;

	for (n = 0; n < length; n++) {
		unsigned long long mixed = random_state += 0x9e3779b97f4a7c15ULL;

		mixed = (mixed ^ (mixed >> 30)) * 0xbf58476d1ce4e5b9ULL;
		mixed = (mixed ^ (mixed >> 27)) * 0x94d049bb133111ebULL;
		bytes[n] = mixed ^ (mixed >> 31);
	}
	return length;
}

/* Returns a file for the guest's memory. /dev/shm is often small, or forbids running code. */
int motebed_memory_file(void)
{
	return syscall(SYS_memfd_create, "guest", 1);
}

/*
 * Restores a process's vector registers. The host takes only a whole set, which on a processor with AMX is
 * larger than the one that the kernel saves. The rest is given as unused.
 */
long motebed_set_xstate(int pid, const struct iovec *saved)
{
	static unsigned long whole[4096];
	static struct iovec set = { whole, 0 };
	const int features_in_use = 512 / sizeof(long), first_unsaved_feature = 10;

	if (!set.iov_len) {
		set.iov_len = sizeof(whole);
		if (ptrace(PTRACE_GETREGSET, pid, NT_X86_XSTATE, &set) < 0)
			return -1;
	}
	memcpy(whole, saved->iov_base, saved->iov_len);
	whole[features_in_use] &= (1UL << first_unsaved_feature) - 1;
	return ptrace(PTRACE_SETREGSET, pid, NT_X86_XSTATE, &set);
}

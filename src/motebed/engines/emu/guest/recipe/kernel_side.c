// SPDX-License-Identifier: MIT OR GPL-2.0
/* Holds motebed's additions to the kernel proper. edits.py says where each is called. */

#include <linux/delay.h>
#include <linux/err.h>
#include <linux/fs.h>
#include <linux/fs_context.h>
#include <linux/inetdevice.h>
#include <linux/mm.h>
#include <linux/nsproxy.h>
#include <linux/proc_fs.h>
#include <linux/sched.h>
#include <linux/timekeeping.h>
#include <linux/uaccess.h>
#include <asm/unistd.h>
#include <as-layout.h>
#include <sysdep/ptrace.h>

#include "shared_clock.h"

#define PAGES_AHEAD 16
#define LONGEST_BURST 16
#define FREE_READS 4096
#define MICROSECONDS_FOR_THOSE_READS 100
#define FREE_CALLS 50000
#define BUSY_CALL_MICROSECONDS 10

int motebed_costs_time(unsigned long result);
int motebed_answer_cycle_counter(struct uml_pt_regs *regs);
int motebed_describe_running_task(char *text, int size);
int motebed_is_writable(const char *host_path);
int motebed_refuse_remount(struct fs_context *context);
void motebed_fault_ahead(struct vm_area_struct *area, unsigned long address, unsigned int flags);
void motebed_transfer(char *buffer, unsigned long length, int is_write);
int motebed_map_clock(struct mm_struct *memory, unsigned long address);
void motebed_publish_clock(void);
void motebed_tick(void);

static struct motebed_clock *shared_clock;

/* Maps the page with the clock into a new program. */
int motebed_map_clock(struct mm_struct *memory, unsigned long address)
{
	static const struct vm_special_mapping mapping = { .name = "[vvar]" };
	unsigned long flags = VM_READ | VM_WRITE | VM_SHARED | VM_MAYREAD | VM_MAYWRITE | VM_MAYSHARE;
	struct vm_area_struct *area = _install_special_mapping(memory, address, PAGE_SIZE, flags, &mapping);

	if (IS_ERR(area))
		return PTR_ERR(area);
	return remap_pfn_range(area, address, PHYS_PFN(__pa(shared_clock)), PAGE_SIZE, PAGE_SHARED);
}

/* Writes the time into that page. It is called whenever a program is about to run. */
void motebed_publish_clock(void)
{
	struct timespec64 *times = shared_clock->times, before = times[CLOCK_MONOTONIC];
	unsigned long flags;

	/* With interrupts off, reading the clock does not move it. */
	local_irq_save(flags);
	ktime_get_real_ts64(&times[CLOCK_REALTIME]);
	ktime_get_ts64(&times[CLOCK_MONOTONIC]);
	ktime_get_raw_ts64(&times[CLOCK_MONOTONIC_RAW]);
	ktime_get_coarse_real_ts64(&times[CLOCK_REALTIME_COARSE]);
	ktime_get_coarse_ts64(&times[CLOCK_MONOTONIC_COARSE]);
	ktime_get_boottime_ts64(&times[CLOCK_BOOTTIME]);
	local_irq_restore(flags);
	shared_clock->free_coarse_reads = FREE_READS;
	if (!timespec64_equal(&before, &times[CLOCK_MONOTONIC]))
		shared_clock->free_reads = FREE_READS;
}

/* Counts what a task has done since it last slept. */
struct streak {
	pid_t pid;
	unsigned long sleeps, calls, burst;
};

static struct streak *current_streak(void)
{
	static struct streak streaks[1024];
	struct streak *streak = &streaks[current->pid % ARRAY_SIZE(streaks)];

	if (streak->pid != current->pid || streak->sleeps != current->nvcsw)
		*streak = (struct streak){ current->pid, current->nvcsw };
	return streak;
}

/*
 * Says whether a system call with this result moves the clock, so that a loop around it comes to an end.
 * Errors about files do not, since how many a program meets depends on its folder and its PATH.
 */
int motebed_costs_time(unsigned long result)
{
	struct streak *streak = current_streak();
	long call = UPT_SYSCALL_NR(&current->thread.regs.regs);

	if (shared_clock->free_reads <= 0)
		udelay(MICROSECONDS_FOR_THOSE_READS);
	/* Given processors of their own, others would have read what it sends, or done what it polls for. */
	switch (call) {
	case __NR_sendto: case __NR_sendmsg: case __NR_epoll_wait: case __NR_epoll_pwait:
	case __NR_poll: case __NR_ppoll: case __NR_select: case __NR_pselect6:
		if (++streak->burst % LONGEST_BURST == 0)
			yield();
	}
	/* OpenSSL asks for its pid with each random number. */
	if (call != __NR_getpid && ++streak->calls > FREE_CALLS) {
		udelay(BUSY_CALL_MICROSECONDS);
		return 1;
	}
	switch (-result) {
	case EACCES: case EEXIST: case EINVAL: case EISDIR: case ENODATA: case ENOENT:
	case ENOTDIR: case ENOTTY: case EOPNOTSUPP: case EPERM: case ESPIPE:
		return 0;
	}
	return IS_ERR_VALUE(result);
}

/* Carries out a RDTSC or a RDTSCP that has faulted, as on a processor of 1 GHz. Returns 0 for any other fault. */
int motebed_answer_cycle_counter(struct uml_pt_regs *regs)
{
	const unsigned char __user *code = (const unsigned char __user *)UPT_IP(regs);
	unsigned char first, second, third;
	u64 now;

	if (get_user(first, code) || first != 0x0f || get_user(second, code + 1))
		return 0;
	if (second == 0x31) {
		UPT_IP(regs) += 2;
	} else if (second == 0x01 && !get_user(third, code + 2) && third == 0xf9) {
		UPT_IP(regs) += 3;
		UPT_CX(regs) = 0;
	} else {
		return 0;
	}
	now = ktime_get_ns();
	UPT_AX(regs) = lower_32_bits(now);
	UPT_DX(regs) = upper_32_bits(now);
	return 1;
}

/* Writes the address of the running task's host, and the task's name. It is called on a signal's stack. */
int motebed_describe_running_task(char *text, int size)
{
	struct task_struct *task = cpu_tasks[0].task;
	struct net_device *device = task->nsproxy ? dev_get_by_name_rcu(task->nsproxy->net_ns, "eth0") : NULL;
	__be32 address = device && device->ip_ptr && device->ip_ptr->ifa_list ? device->ip_ptr->ifa_list->ifa_local : 0;

	return scnprintf(text, size, "\nmotebed: running at %pI4: %s\n", &address, task->group_leader->comm);
}

/* Carries bytes between the guest's first process and the runner. */
static ssize_t transfer(char __user *outside, size_t length, int is_write)
{
	static char buffer[PAGE_SIZE];

	length = min(length, sizeof(buffer));
	if (current->pid != 1)
		return -EPERM;
	if (is_write && copy_from_user(buffer, outside, length))
		return -EFAULT;
	if (is_write)
		motebed_tick();
	motebed_transfer(buffer, length, is_write);
	return !is_write && copy_to_user(outside, buffer, length) ? -EFAULT : length;
}

static ssize_t read_runner(struct file *file, char __user *outside, size_t length, loff_t *place)
{
	return transfer(outside, length, 0);
}

static ssize_t write_runner(struct file *file, const char __user *outside, size_t length, loff_t *place)
{
	return transfer((char __user *)outside, length, 1);
}

static int __init set_up(void)
{
	static const struct proc_ops operations = { .proc_read = read_runner, .proc_write = write_runner };

	shared_clock = (struct motebed_clock *)get_zeroed_page(GFP_KERNEL);
	return shared_clock && proc_create("runner", 0600, NULL, &operations) ? 0 : -ENOMEM;
}
fs_initcall(set_up);

/* Says whether a folder of the host may be mounted for writing. The guest is started in the run's folder. */
int motebed_is_writable(const char *host_path)
{
	return !strcmp(host_path, "//proc/self/cwd/.");
}

int motebed_refuse_remount(struct fs_context *context)
{
	return (context->sb_flags_mask & ~context->sb_flags & SB_RDONLY) ? -EPERM : 0;
}

/* Gives a program the pages beside one that it writes to. Each fault costs three round trips to the host. */
void motebed_fault_ahead(struct vm_area_struct *area, unsigned long address, unsigned int flags)
{
	unsigned long page = max(ALIGN_DOWN(address, PAGES_AHEAD * PAGE_SIZE), area->vm_start);
	unsigned long end = min(ALIGN(address + 1, PAGES_AHEAD * PAGE_SIZE), area->vm_end);
	pmd_t *table;

	if (!(flags & FAULT_FLAG_WRITE) || (area->vm_flags & VM_SHARED))
		return;
	table = pmd_off(area->vm_mm, address);
	for (; page < end; page += PAGE_SIZE) {
		pte_t entry = *pte_offset_kernel(table, page);

		if (!pte_write(entry) || !pte_dirty(entry))
			handle_mm_fault(area, page, FAULT_FLAG_WRITE, NULL);
	}
}

// SPDX-License-Identifier: MIT OR GPL-2.0
/*
 * Hands the runner each frame that passes one of the world's ports and wires. recording/guest_stream.py reads them.
 * Nothing here allocates memory or moves the clock, so the guest cannot tell whether anyone listens.
 */

#include <linux/netdevice.h>
#include <linux/proc_fs.h>
#include <linux/skbuff.h>
#include <linux/timekeeping.h>
#include <linux/uaccess.h>

#define LONGEST_FRAME 65535

enum event { RECEIVED, SENT, LOST, OVERFLOWED, NOTE, TICK };

void motebed_received(struct sk_buff *frame);
void motebed_sent(struct sk_buff *frame);
void motebed_lost(struct sk_buff *frame);
void motebed_overflowed(struct sk_buff *frame);
void motebed_tick(void);
int motebed_has_listener(void);
void motebed_tell_listener(const void *bytes, unsigned long length);

static struct {
	u64 monotonic, date;
	u32 event, length;
	char interface[IFNAMSIZ];
	char frame[LONGEST_FRAME];
} entry;

/* Call it with interrupts off, or else reading the clock moves it. */
static void tell(enum event event, const char *interface, u32 length)
{
	if (!motebed_has_listener())
		return;
	entry.monotonic = ktime_get_ns();
	entry.date = ktime_get_real_ns();
	entry.event = event;
	entry.length = length;
	strscpy_pad(entry.interface, interface);
	motebed_tell_listener(&entry, offsetof(typeof(entry), frame) + length);
}

static void tell_frame(enum event event, struct sk_buff *frame, int start)
{
	const char *interface = frame->dev->name;
	u32 length = min_t(u32, frame->len - start, LONGEST_FRAME);
	unsigned long flags;

	if (!str_has_prefix(interface, "port") && !str_has_prefix(interface, "wire"))
		return;
	local_irq_save(flags);
	if (motebed_has_listener() && !skb_copy_bits(frame, start, entry.frame, length))
		tell(event, interface, length);
	local_irq_restore(flags);
}

void motebed_received(struct sk_buff *frame)
{
	tell_frame(RECEIVED, frame, skb_mac_offset(frame));
}

void motebed_sent(struct sk_buff *frame)
{
	tell_frame(SENT, frame, 0);
}

void motebed_lost(struct sk_buff *frame)
{
	tell_frame(LOST, frame, 0);
}

void motebed_overflowed(struct sk_buff *frame)
{
	tell_frame(OVERFLOWED, frame, 0);
}

/* Tells the listener the time, which it would else learn only from the next frame. */
void motebed_tick(void)
{
	unsigned long flags;

	local_irq_save(flags);
	tell(TICK, "", 0);
	local_irq_restore(flags);
}

/* Puts a note of the world or the shaper among the frames. */
static ssize_t write_note(struct file *file, const char __user *outside, size_t length, loff_t *place)
{
	static char note[2 * PAGE_SIZE];
	unsigned long flags;

	if (length > sizeof(note))
		return -EINVAL;
	if (copy_from_user(note, outside, length))
		return -EFAULT;
	local_irq_save(flags);
	memcpy(entry.frame, note, length);
	tell(NOTE, "", length);
	local_irq_restore(flags);
	return length;
}

static int __init set_up(void)
{
	static const struct proc_ops operations = { .proc_write = write_note };

	return proc_create("packet_notes", 0200, NULL, &operations) ? 0 : -ENOMEM;
}
late_initcall(set_up);

"""Lists the edits by which the kernel's source calls our C files. They are made for Linux 6.12."""

from typing import NamedTuple


class Edit(NamedTuple):
    """Replaces a text that stands once in a file."""

    file: str
    old: str
    new: str
    declaration: str = ""
    """The function of ours that the new text uses. It is declared at the top of the file."""


FILES = {
    "kernel_side.c": "arch/um/kernel",
    "packet_stream.c": "arch/um/kernel",
    "shared_clock.h": "arch/um/kernel",
    "host_side.c": "arch/um/os-Linux",
}
"""The folder of the source in which each of our files is built."""

_HOST_RULES = "include $(srctree)/arch/um/scripts/Makefile.rules"
_VDSO = "arch/x86/um/vdso/um_vdso.c"
_GIVE_UP = "\t\tshow_segv_info(regs);\n\t\tbad_segv("


def _answer_in_vdso(last_argument: str, variable: str, answer: str) -> Edit:
    start = f"{last_argument})\n{{\n\tlong {variable};\n"
    return Edit(_VDSO, start, f"{start}\t{answer};\n")


def _tell_of_frame(file: str, line: str, event: str) -> Edit:
    function = f"motebed_{event}"
    return Edit(
        file, line, f"{line}\n\t{function}(skb);", f"struct sk_buff; void {function}(struct sk_buff *)"
    )


EDITS = (
    Edit("arch/um/kernel/Makefile", _HOST_RULES, f"obj-y += kernel_side.o packet_stream.o\n{_HOST_RULES}"),
    Edit(
        "arch/um/os-Linux/Makefile",
        _HOST_RULES,
        f"obj-y += host_side.o\nUSER_OBJS += host_side.o\n{_HOST_RULES}",
    ),
    # TCP's timers are then as fine as on Debian's own kernel.
    Edit("arch/um/Kconfig", "config HZ\n\tint\n\tdefault 100", "config HZ\n\tint\n\tdefault 250"),
    # A long wait would else end up to 0.1% late, which on a real machine other wake-ups hide.
    Edit("fs/select.c", "ret = __estimate_accuracy(&now);", "ret = 0 * __estimate_accuracy(&now);"),
    # One seed gives one run.
    Edit(
        "arch/um/os-Linux/util.c",
        "getrandom(buf, len, flags)",
        "motebed_random(buf, len)",
        "long motebed_random(void *, unsigned long)",
    ),
    Edit("drivers/char/random.c", "\tblake2s_update(&input_pool.hash, buf, len);\n", ""),
    Edit("arch/um/kernel/skas/syscall.c", "\t\t\tschedule();", "\t\t\tyield();"),
    Edit(
        "arch/um/kernel/time.c",
        "!in_interrupt() && !in_softirq() &&",
        "!in_interrupt() && !in_softirq() && !(current->flags & PF_KTHREAD) &&",
    ),
    Edit("mm/shmem.c", "i_generation = get_random_u32()", "i_generation = 0"),
    Edit(
        "arch/um/kernel/skas/syscall.c",
        "IS_ERR_VALUE(ret)",
        "motebed_costs_time(ret)",
        "int motebed_costs_time(unsigned long)",
    ),
    Edit(
        "arch/um/os-Linux/skas/process.c",
        "\tkill(os_getpid(), SIGSTOP);",
        "\tmotebed_prepare_process();\n\tkill(os_getpid(), SIGSTOP);",
        "void motebed_prepare_process(void)",
    ),
    Edit(
        "arch/um/kernel/trap.c",
        _GIVE_UP,
        f"\t\tif (motebed_answer_cycle_counter(regs))\n\t\t\treturn;\n{_GIVE_UP}",
        "struct uml_pt_regs; int motebed_answer_cycle_counter(struct uml_pt_regs *)",
    ),
    # It answers to the runner, and leaves nothing behind.
    Edit(
        "arch/um/os-Linux/main.c",
        "\tsetsid();",
        "\tsetsid();\n\tmotebed_start(argv);",
        "void motebed_start(char **)",
    ),
    Edit("arch/um/os-Linux/umid.c", "\tif (!make_umid())\n", "\tif (1)\n"),
    # Not even the guest's root can write to the machine's files.
    Edit(
        "fs/hostfs/hostfs_kern.c",
        "\tsb->s_magic =",
        "\tif (!motebed_is_writable(fsi->host_root_path))\n\t\tsb->s_flags |= SB_RDONLY;\n\tsb->s_magic =",
        "int motebed_is_writable(const char *)",
    ),
    Edit(
        "fs/hostfs/hostfs_kern.c",
        "\t.get_tree",
        "\t.reconfigure = motebed_refuse_remount,\n\t.get_tree",
        "struct fs_context; int motebed_refuse_remount(struct fs_context *)",
    ),
    # It starts anywhere.
    Edit(
        "arch/x86/um/os-Linux/registers.c",
        "ptrace(PTRACE_SETREGSET, pid, NT_X86_XSTATE, &iov)",
        "motebed_set_xstate(pid, &iov)",
        "struct iovec; long motebed_set_xstate(int, const struct iovec *)",
    ),
    Edit(
        "arch/um/os-Linux/mem.c",
        "make_tempfile(TEMPNAME_TEMPLATE)",
        "motebed_memory_file();\n\tif (fd < 0)\n\t\tfd = make_tempfile(TEMPNAME_TEMPLATE)",
        "int motebed_memory_file(void)",
    ),
    # The runner can record packets, in no time of the guest's.
    _tell_of_frame("net/core/dev.c", "trace_netif_receive_skb(skb);", "received"),
    _tell_of_frame("net/core/dev.c", "trace_net_dev_start_xmit(skb, dev);", "sent"),
    _tell_of_frame("net/sched/sch_netem.c", "if (count == 0) {", "lost"),
    _tell_of_frame("net/sched/sch_netem.c", ">= sch->limit)) {", "overflowed"),
    # Programs enter the kernel less often.
    Edit(
        _VDSO,
        "#include <asm/unistd.h>",
        '#include <asm/unistd.h>\n#include "../../../um/kernel/shared_clock.h"',
    ),
    _answer_in_vdso("*ts", "ret", "MOTEBED_ANSWER_CLOCK_GETTIME(clock, ts)"),
    _answer_in_vdso("*tz", "ret", "MOTEBED_ANSWER_GETTIMEOFDAY(tv, tz)"),
    _answer_in_vdso("*t", "secs", "MOTEBED_ANSWER_TIME(t)"),
    Edit(
        "arch/x86/um/vdso/vma.c",
        "\tmmap_write_unlock(mm);",
        "\tif (!IS_ERR(vma))\n\t\tvma = ERR_PTR(motebed_map_clock(mm, um_vdso_addr - PAGE_SIZE));\n"
        "\tmmap_write_unlock(mm);",
        "struct mm_struct; int motebed_map_clock(struct mm_struct *, unsigned long)",
    ),
    Edit(
        "arch/um/os-Linux/skas/process.c",
        "\t\tcurrent_mm_sync();",
        "\t\tmotebed_publish_clock();\n\t\tcurrent_mm_sync();",
        "void motebed_publish_clock(void)",
    ),
    Edit("mm/memory.c", "\t65536 >> PAGE_SHIFT;", "\t262144 >> PAGE_SHIFT;"),
    Edit(
        "arch/um/kernel/trap.c",
        "while (!pte_present(*pte));",
        "while (!pte_present(*pte));\n\tmotebed_fault_ahead(vma, address, flags);",
        "struct vm_area_struct; void motebed_fault_ahead(struct vm_area_struct *, unsigned long, unsigned)",
    ),
)

"""Emulates a scenario: real programs send real packets through Open vSwitch, in namespaces of their own.

The runner (`engine`) stays in the machine's namespaces. It decides how the plan fits this machine
(`deployment`), and starts one process, which starts the next. Each has a file in `processes`:

    runner
      cleanup             outlives the run, and removes what the kernel would not
        world             the first process of the private PID, mount and network namespaces
          ovsdb-server, ovs-vswitchd, tc, and dockerd where the machine has none running
          controller      installs paths over OpenFlow
          shaper          delays and drops frames, where tc cannot
          switch tap      times packets through a userspace switch
          capture         writes pcap files
          fork server     one for all plain hosts; each container of ours has its own
            worker        runs the role of one node, or those of a fleet

The world builds the network (`network`), gives nodes containers (`docker`) and workers (`workers`), and
waits until all are ready. Then it picks the moment of scenario time 0, plays the faults, and at the end
gathers counters and lateness. A run in which the machine fell behind is marked as doubtful (`lag`).

In virtual time, a guest kernel (`guest`) takes the place of the cleanup process, and the world runs in that.

Processes talk over channels, in the classes of `messages`, and append to one shared ledger file. Nothing is
taken down piece by piece: when the world ends, the kernel ends everything in its PID namespace.
"""

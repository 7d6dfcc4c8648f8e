"""Simulates a scenario: the same roles run in one process, in virtual time, on a virtual network.

One `Scheduler` holds every event of the run in a heap, ordered by time and then by insertion. Time jumps
from one event to the next, and computing takes none, so a run is fast and repeats exactly.

Each node's program has an asyncio event loop of its own. One half (`process`) puts callbacks and timers
on that heap. The other (`loop`) answers calls such as `create_connection` with virtual UDP (`net`) and
TCP (`tcp`), so libraries built on asyncio run unchanged. A packet crosses each link as one event, delayed
or lost by the link model, and switches forward it by the tables of the real controller.

A freeze holds a loop's callbacks back, a crash abandons the loop, and a restart makes a new one
(`node_runner`). While a node runs, `sandbox` makes the wall clock and the `random` module virtual, and turns
threads, subprocesses and raw sockets into errors. `engine` puts these parts together.
"""

"""Follows the messages of programs that know nothing of motebed, and enters them in the ledger.

There are two sources. A tap on a node's access link gives packets: `flows` puts them in order, and a
protocol's decoder finds the messages in them. A node's output gives lines, which `output` holds against the
user's patterns. Both tell the run's one `Tracker`, which gives each message an id. `matching` then works out
which message each arrival is. What comes out is the same records that a built-in role writes.

Nothing here knows an engine, a clock or a protocol. It is handed packets, records and the time.
"""

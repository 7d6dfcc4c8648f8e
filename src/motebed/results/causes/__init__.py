"""Finds out why each lost message was lost.

While the tally reads the ledger, `evidence` gathers what can explain a loss: each client's connections, the
links' totals, and the `incidents`, which are faults, moves and blackouts. `paths` says which links and
switches lie between two hosts.

At the end, each message that a receiver still awaits becomes a `case`. Its way has up to three legs: upstream
from the sender to its broker, across an overlay of brokers, and downstream to the receiver. `inquiry` tries
its rules on the case, the surest first, and the first that answers names the `cause`. A node's or a link's
own word comes before any inference. `interruptions` searches each leg for what cut it.

One test runs through the rules: a message is overtaken once a later one of its pair has arrived, and an
incident that began after that cannot have lost it. Where no rule answers, the cause is `unknown`.
"""

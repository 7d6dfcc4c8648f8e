"""Routes topics across an overlay of brokers (Chen et al., 2020, sections 3.1 and 3.2).

An agent runs beside each broker. It learns from the broker's log what the clients there subscribe to, its
*interest*, and hears all that they publish. Agents talk by publishing to a `$` topic on a neighbour's broker.

table     Neighbours exchange hellos, which carry a path to each broker that they can reach, with that
          broker's interest. Each keeps the shortest path that does not lead through itself.
dispatch  The broker where a message is published addresses it to each *consumer*: a broker whose interest
          matches. If it is retained or of QoS 1 or 2, it is numbered and held until a receipt comes.
router    Each broker on the way sends one copy to each next hop. A consumer puts numbered messages back in
          order, publishes each once on its own broker, and returns a receipt along the same path.
retained  A consumer keeps its copy of a retained message only while a client there subscribes to it.

These four do no I/O. `agent` gives them connections, timers and the ledger.
"""

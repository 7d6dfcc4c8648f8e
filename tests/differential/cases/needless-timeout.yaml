# A stale segment's time is not echoed, so the sender measures a long round trip and its next timeout is late.
seed: 115
duration: 8s
drain: 3s
topology: {switches: [s1, s2], links: [{between: [s1, s2]}]}
nodes:
  broker: {role: mqtt.broker, at: s2, link: {delay: 95ms}}
  tx: {role: mqtt.publisher, at: s1, broker: broker, topic: t, every: 250ms, qos: 0, size: 10kB, link: {delay: 1ms}}
  rx: {role: mqtt.subscriber, at: s2, broker: broker, topic: t, qos: 0, link: {delay: 20ms}}
faults:
  - {at: 4.565s, for: 1.798s, flap: [s1, s2], every: 1s}
expect:
  - latency_p99 < 2.3s

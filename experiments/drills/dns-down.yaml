# The name server has died. Nobody notices until the broker restarts, and then no client can find it again.
# A second name server cures it. See the failure with `--set servers=1`.
duration: 8s
drain: 2s
params: {servers: 2}

nodes:
  dns: {role: dns.server, count: $servers}
  broker: {role: mqtt.broker, aliases: mqtt.example.test}
  dashboard: {role: mqtt.subscriber, broker: mqtt.example.test, topic: "farm/#", reconnect_delay: 1s}
  sensor: {role: mqtt.publisher, broker: mqtt.example.test, topic: farm/soil, every: 250ms, reconnect_delay: 1s}

faults:
  - {at: 1s, crash: dns-1}
  - {at: 3s, for: 500ms, restart: broker}

expect:
  - recovery_time < 3s

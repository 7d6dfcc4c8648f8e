# The broker dies and its name is repointed to a standby, but the resolver hands out the old address until the TTL is over.
# A short TTL cures it. See the failure with `--set ttl=5min`.
duration: 8s
drain: 2s
params: {ttl: 1s}

nodes:
  dns: {role: dns.server, ttl: $ttl}
  primary: {role: mqtt.broker, aliases: mqtt.example.test}
  standby: {role: mqtt.broker}
  dashboard: {role: mqtt.subscriber, broker: mqtt.example.test, topic: "farm/#", qos: 1}
  sensor: {role: mqtt.publisher, broker: mqtt.example.test, topic: farm/soil, qos: 1, every: 250ms, resend: true}

faults:
  - {at: 2s, crash: primary}
  - {at: 2.5s, repoint: mqtt.example.test, to: standby}

expect:
  - recovery_time < 3s

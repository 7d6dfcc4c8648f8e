# The broker restarts and the whole fleet comes back at once. It accepts 20 a second, and TCP retries in step, ever more seldom.
# Jitter spreads the fleet out. See the failure with `--set jitter=0s`.
duration: 14s
drain: 2s
params: {jitter: 5s, devices: 60}

nodes:
  broker: {role: mqtt.broker, accept_rate: 5/250ms}
  cloud: {role: mqtt.publisher, broker: broker, topic: commands/all, every: 500ms}
  device:
    role: mqtt.subscriber
    count: $devices
    broker: broker
    topic: commands/all
    reconnect_delay: 1s
    reconnect_jitter: $jitter

faults:
  - {at: 1s, restart: broker}

expect:
  - recovery_time < 11s

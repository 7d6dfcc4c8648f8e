# The carrier's NAT forgets a quiet connection after 3 s, and commands stop arriving while the device thinks all is well.
# A keepalive below the NAT's patience cures it. See the failure with `--set keepalive=60s`.
duration: 10s
drain: 2s
params: {keepalive: 2s}

nodes:
  broker: {role: mqtt.broker}
  cloud: {role: mqtt.publisher, broker: broker, topic: commands/valve, qos: 1, every: 1s, start: 5s}
  valve:
    role: mqtt.subscriber
    broker: broker
    topic: commands/valve
    qos: 1
    keepalive: $keepalive
    link: {delay: 30ms, nat: {idle: 3s}}

expect:
  - lost == 0

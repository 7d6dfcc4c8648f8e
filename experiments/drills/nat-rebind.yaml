# A tracker gets a new address from its carrier, and its connection dies with no word to either end.
# A short keepalive finds that out, and a lasting session keeps the commands. See the failure with `--set keepalive=60s`.
duration: 8s
drain: 3s
params: {keepalive: 1s}

nodes:
  broker: {role: mqtt.broker}
  cloud: {role: mqtt.publisher, broker: broker, topic: commands/tracker, qos: 1, every: 250ms}
  tracker:
    role: mqtt.subscriber
    broker: broker
    topic: commands/tracker
    qos: 1
    clean_session: false
    keepalive: $keepalive
    link: {delay: 30ms, nat: {}}

faults:
  - {at: 2s, rebind: tracker}

expect:
  - lost == 0
  - recovery_time < 3s

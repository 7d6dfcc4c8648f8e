# A pump is out of coverage for longer than its MQTT 5 session lasts, and the commands that waited for it go with that.
# An expiry above the longest outage cures it. See the failure with `--set session_expiry=1s`.
duration: 12s
drain: 3s
params: {session_expiry: 1h}

nodes:
  broker: {role: mqtt.broker}
  cloud: {role: mqtt.publisher, broker: broker, topic: commands/pump, qos: 1, every: 250ms}
  pump:
    role: mqtt.subscriber
    broker: broker
    topic: commands/pump
    qos: 1
    version: 5
    session_expiry: $session_expiry
    link: {delay: 20ms}

faults:
  - {at: 2s, for: 6s, reset: pump}

expect:
  - lost == 0

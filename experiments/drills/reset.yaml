# A proxy resets the dashboard's connection, and what is published until it is back is gone.
# A lasting session makes the broker keep those messages. See the failure with `--set clean_session=true`.
duration: 6s
drain: 2s
params: {clean_session: false}

nodes:
  broker: {role: mqtt.broker}
  sensor: {role: mqtt.publisher, broker: broker, topic: farm/soil, qos: 1, every: 100ms}
  dashboard:
    role: mqtt.subscriber
    broker: broker
    topic: "farm/#"
    qos: 1
    clean_session: $clean_session
    reconnect_delay: 1s
    link: {delay: 20ms}

faults:
  - {at: 2s, reset: dashboard, peer: broker}

expect:
  - lost == 0

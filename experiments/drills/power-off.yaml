# The broker loses its power for a second. No FIN tells the dashboard, which waits on a half-open connection.
# Only a ping draws the reset that makes it connect again. See the failure with `--set keepalive=60s`.
duration: 10s
drain: 2s
params: {keepalive: 2s}

nodes:
  broker: {role: mqtt.broker, link: {delay: 5ms}}
  sensor: {role: mqtt.publisher, broker: broker, topic: farm/soil, qos: 1, every: 250ms, clean_session: false}
  dashboard: {role: mqtt.subscriber, broker: broker, topic: "farm/#", qos: 1, keepalive: $keepalive}

faults:
  - {at: 2.5s, for: 1s, power_off: broker}

expect:
  - recovery_time < 5s

# The primary broker is killed. The controller moves its clients to the standby.
duration: 6s
controller: {heartbeat: 250ms, misses: 3}

nodes:
  primary: {role: mqtt.broker}
  standby: {role: mqtt.broker}
  dashboard: {role: mqtt.subscriber, broker: primary, topic: "farm/#", qos: 1}
  sensor: {role: mqtt.publisher, count: 3, broker: primary, topic: "farm/{name}", qos: 1, every: 100ms}

faults:
  - {at: 2s, crash: primary}

expect:
  - failovers == 1
  - delivery_ratio >= 98%
  - recovery_time < 2s

# Three sensors report over a lossy link. Their broker crashes, and the controller moves them to the standby.
duration: 8s
params: {loss: 1%} # try --set loss=10%
controller: {heartbeat: 250ms, misses: 3}

nodes:
  primary: {role: mqtt.broker}
  standby: {role: mqtt.broker}
  dashboard: {role: mqtt.subscriber, broker: primary, topic: "farm/#", qos: 1}
  sensor:
    role: mqtt.publisher
    count: 3
    link: {delay: 20ms, loss: $loss}
    broker: primary
    topic: "farm/{name}"
    qos: 1
    every: 200ms

faults:
  - {at: 3s, crash: primary}

expect:
  - failovers == 1
  - dashboard.recovery_time < 3s
  - dashboard.delivery_ratio >= 95%

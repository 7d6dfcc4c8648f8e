# The short way to the broker comes and goes. Paths follow it, and the broker is never given up.
duration: 10s

topology:
  ring: [field, core, detour]
  link: {delay: 5ms}

controller: {at: field, heartbeat: 250ms, misses: 6}

nodes:
  primary: {role: mqtt.broker, at: core}
  standby: {role: mqtt.broker, at: field}
  dashboard: {role: mqtt.subscriber, at: core, broker: primary, topic: "farm/#", qos: 1}
  sensor: {role: mqtt.publisher, count: 3, at: field, broker: primary, topic: "farm/{name}", qos: 1, every: 100ms}

faults:
  - {at: 2s, for: 6s, flap: [field, core], every: 1s, down: 400ms}

expect:
  - failovers == 0
  - recovery_time < 1s
  - lost == 0

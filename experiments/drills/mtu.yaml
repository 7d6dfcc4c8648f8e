# A tunnel carries 1280 bytes. Pings and small messages pass, and the first large one stalls its connection for good.
# Letting ICMP through tells the sender to use smaller segments. See the failure with `--set icmp=false`.
duration: 5s
drain: 2s
params: {icmp: true}

topology:
  switches: [field, core]
  links:
    - {between: [field, core], delay: 20ms, mtu: 1280, icmp: $icmp}

nodes:
  broker: {role: mqtt.broker, at: core}
  archive: {role: mqtt.subscriber, at: core, broker: broker, topic: "farm/#", qos: 1}
  sensor: {role: mqtt.publisher, at: field, broker: broker, topic: farm/soil, qos: 1, every: 500ms}
  camera: {role: mqtt.publisher, at: field, broker: broker, topic: farm/photo, qos: 1, every: 1s, size: 4kB}

expect:
  - sensor.lost == 0
  - camera.lost == 0

# How many sensors can one LoRa gateway carry? docs/capacity.md gives the criterion and the answer.
duration: 2h
warmup: 10min
drain: 20min
repeat: 3
params: {every: 10min, size: 32B, radius: 2km, factor: 7}
sweep:
  protocol, family, mode:
    - [coap-non, coap, false]
    - [coap-con, coap, true]
    - [mqttsn-0, mqttsn, 0]
    - [mqttsn-1, mqttsn, 1]
  sensors: [10, 16, 20, 25, 160, 200, 250, 315, 400, 500, 630, 800, 1000, 1250, 1600, 2000]
constraint: >- # only the fleets near each protocol's limit
  protocol == "coap-non" and 200 <= sensors <= 315 or
  protocol == "coap-con" and 1250 <= sensors <= 1600 or
  protocol == "mqttsn-0" and 200 <= sensors <= 400 or
  protocol == "mqttsn-1" and 10 <= sensors <= 25

channels:
  field: {kind: lora, frequencies: 8, spreading_factor: $factor}

nodes:
  server: {when: family == "coap", role: coap.server}
  coap-sensor:
    when: family == "coap"
    role: coap.device
    <<: &sensor
      count: $sensors
      channel: field
      position: {scatter: {radius: $radius}}
      every: {exponential: $every}
      size: $size
    to: server
    confirmable: $mode
    probing_rate: unlimited

  broker: {when: family == "mqttsn", role: mqtt.broker, nodelay: true}
  subscriber: {when: family == "mqttsn", role: mqtt.subscriber, broker: broker, topic: data, nodelay: true}
  gateway: {when: family == "mqttsn", role: mqttsn.gateway, broker: broker, mode: aggregating}
  mqttsn-sensor:
    when: family == "mqttsn"
    role: mqttsn.device
    <<: *sensor
    gateway: gateway
    topic: data
    qos: $mode
    keepalive: 0s # a ping each minute would be ten times the data

plots:
  - {title: Delivery against sensors, x: sensors, y: delivery_ratio, log_x: true}
  - {title: Latency against sensors, x: sensors, y: latency_p99, log_x: true, log_y: true}

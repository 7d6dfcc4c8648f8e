# How many sensors can one 802.15.4 gateway carry? docs/capacity.md gives the criterion and the answer.
duration: 1min
warmup: 10s
drain: 10s
repeat: 3
params:
  every: 5s
  size: 32B
  radius: 10m # so near the gateway, all hear all
  keepalive: 0s # off, since sensors that connect together also ping together
sweep:
  protocol, family, mode:
    - [coap-non, coap, false]
    - [coap-con, coap, true]
    - [mqttsn-0, mqttsn, 0]
    - [mqttsn-1, mqttsn, 1]
    - [mqtt-0, mqtt, 0]
    - [mqtt-1, mqtt, 1]
    - [websocket, websocket, frames]
    - [http, http, keep-alive]
  sensors: [63, 80, 100, 125, 160, 200, 250, 315, 400, 500]
constraint: >- # only the fleets near each protocol's limit
  protocol == "coap-non" and 315 <= sensors <= 500 or
  protocol == "coap-con" and 315 <= sensors <= 500 or
  protocol == "mqttsn-0" and 400 <= sensors <= 500 or
  protocol == "mqttsn-1" and 160 <= sensors <= 200 or
  protocol == "mqtt-0" and 400 <= sensors <= 500 or
  protocol == "mqtt-1" and 250 <= sensors <= 315 or
  protocol == "websocket" and 400 <= sensors <= 500 or
  protocol == "http" and 63 <= sensors <= 100

channels:
  pan: {kind: 802.15.4}

nodes:
  server: {when: family == "coap", role: coap.server}
  coap-sensor:
    when: family == "coap"
    role: coap.device
    <<: &sensor
      count: $sensors
      channel: pan
      position: {scatter: {radius: $radius}}
      every: {exponential: $every}
      size: $size
    to: server
    confirmable: $mode
    probing_rate: unlimited

  broker: {when: '"mqtt" in family', role: mqtt.broker, nodelay: true}
  subscriber: {when: '"mqtt" in family', role: mqtt.subscriber, broker: broker, topic: data, nodelay: true}
  gateway: {when: family == "mqttsn", role: mqttsn.gateway, broker: broker, mode: aggregating}
  mqttsn-sensor:
    {when: family == "mqttsn", role: mqttsn.device, <<: *sensor, gateway: gateway, topic: data, qos: $mode, keepalive: $keepalive}
  mqtt-sensor:
    {when: family == "mqtt", role: mqtt.publisher, <<: *sensor, broker: broker, topic: data, qos: $mode, keepalive: $keepalive}

  sockets: {when: family == "websocket", role: websocket.server}
  websocket-sensor: {when: family == "websocket", role: websocket.device, <<: *sensor, to: sockets, keepalive: $keepalive}

  web: {when: family == "http", role: http.server}
  http-sensor: {when: family == "http", role: http.device, <<: *sensor, to: web, mode: $mode}

plots:
  - {title: Delivery against sensors, x: sensors, y: delivery_ratio, log_x: true}
  - {title: Latency against sensors, x: sensors, y: latency_p99, log_x: true, log_y: true}

# The devices of gacoap.yaml on one shared 802.15.4 channel, where the gateway's broadcasts take air time too.
# docs/papers/gacoap.md says whether the paper's ranking survives.
duration: 20min
drain: 0s
repeat: 5
sweep:
  case, radius, size, delay, loss:
    # All hear all, and a message is one frame.
    - [quiet, 10m, 32B, 0s, 0%]
    # Devices at opposite edges are hidden from each other, and a message is six frames.
    - [crowded, 30m, 512B, 0s, 0%]
    # The quiet channel, with the delay and the loss of the paper's worst case between it and the gateway.
    - [slow, 10m, 32B, {saw: {min: 0.05s, max: 20.05s, period: 1.666667s}}, 10%]
  method: [mqttsn, coap, rfc6298-reset, rfc6298, cocoa, cocoa-chang, gacoap]

topology:
  switches: [air, field, cloud]
  links:
    - {between: [air, field], delay: $delay, loss: $loss}
    - between: [field, cloud]
      delay: {saw: {min: 0.5s, max: 1.5s, period: 1.666667s}}

channels:
  pan: {kind: 802.15.4, at: air}

nodes:
  server: {when: method != "mqttsn", role: coap.server, at: cloud}
  gateway: {when: method != "mqttsn", role: coap.gateway, at: field, server: server, drop_overtaken: true}
  device:
    when: method != "mqttsn"
    role: coap.device
    <<: &device
      count: 30
      channel: pan
      position: {scatter: {radius: $radius}}
      every: {exponential: 5s}
      size: $size
      max_retransmit: 3
    to: server
    via: gateway
    method: $method
    policy: replacing

  broker: {when: method == "mqttsn", role: mqtt.broker, at: cloud, nodelay: true}
  subscriber: {when: method == "mqttsn", role: mqtt.subscriber, at: cloud, broker: broker, topic: data}
  sn-gateway: {when: method == "mqttsn", role: mqttsn.gateway, at: field, broker: broker, keepalive: 0s}
  sn-device:
    when: method == "mqttsn"
    role: mqttsn.device
    <<: *device
    gateway: sn-gateway
    topic: data
    qos: 1
    retry: 10s
    keepalive: 0s
    policy: persistent

plots:
  - {title: Retransmissions, x: method, y: retransmissions_per_message}
  - {title: Delivery of what was sent, x: method, y: delivery_ratio}
  - {title: Delivery of all that was generated, x: method, y: delivery_of_generated}
  - {title: Time on the air, x: method, y: airtime}

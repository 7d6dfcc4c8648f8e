# LoRa nodes that send at Poisson times, on one frequency and one spreading factor.
duration: 24h
params: {nodes: 1000, gap: 7200, capture: true, duty_cycle: 1%} # `gap` is a node's mean, in seconds
channels:
  field: {kind: lora, capture: $capture, duty_cycle: $duty_cycle}
nodes:
  server: {role: coap.server}
  sensor:
    role: coap.device
    count: $nodes
    channel: field
    position: {scatter: {radius: 2km}}
    to: server
    confirmable: false
    probing_rate: unlimited
    every: {exponential: "$(gap)s"}
    size: 20B

# Senders at Poisson times around one gateway, all in range of each other. wpan_star.cc is the same network.
duration: 30s
params: {nodes: 20, offered: 100, spacing: 2} # `offered` is the packets a second of all nodes together
channels:
  pan: {kind: 802.15.4}
nodes:
  server: {role: coap.server}
  sensor:
    role: coap.device
    count: $nodes
    channel: pan
    position: {grid: {spacing: $spacing}}
    to: server
    confirmable: false
    probing_rate: unlimited
    every: {exponential: "$(nodes / offered)s"}
    size: 40B

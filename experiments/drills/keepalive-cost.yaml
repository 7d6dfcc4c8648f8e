# Which keepalive costs a cellular device the fewest bytes, while commands still reach it within 5 s? Its NAT waits 2 min.
# The answer is the longest that passes, just below the NAT's patience. The longer ones fail, so this study exits with 1.
duration: 1h
drain: 10min
params: {nat_idle: 2min}
sweep:
  keepalive: [15, 30, 60, 110, 150, 300]

nodes:
  broker: {role: mqtt.broker}
  cloud: {role: mqtt.publisher, broker: broker, topic: commands/meter, qos: 1, every: {exponential: 4min}}
  meter:
    role: mqtt.subscriber
    broker: broker
    topic: commands/meter
    qos: 1
    clean_session: false
    keepalive: $(keepalive)s
    link: {preset: lte-m, nat: {idle: $nat_idle}}

expect:
  - lost == 0
  - latency_p99 < 5s
  - meter.bytes < 50kB  # about 36 MB a month

plots:
  - {x: keepalive, y: bytes, of: meter}
  - {x: keepalive, y: latency_p99}

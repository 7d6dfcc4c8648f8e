format: 1
duration: 3s
drain: 1s
repeat: 1
nodes:
  broker:
    role: mqtt.broker
  screen:
    role: mqtt.subscriber
    broker: broker
    topic: t
    qos: 1
  meter:
    role: mqtt.publisher
    broker: broker
    topic: t
    qos: 1
    every: 500ms
faults:
- at: 1s
  cut: screen
  for: 10s
expect:
- lost == 0
seed: 1
first_repetition: 1

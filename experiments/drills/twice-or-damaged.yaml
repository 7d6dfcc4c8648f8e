# A radio repeats some packets and damages others, so an MQTT-SN meter's readings are counted twice, or not at all.
# QoS 2 has each arrive exactly once. See the failure with `--set qos=0`.
duration: 6s
drain: 5s
params: {qos: 2}

nodes:
  broker: {role: mqtt.broker}
  gateway: {role: mqttsn.gateway, broker: broker, retry: 100ms}
  billing: {role: mqtt.subscriber, broker: broker, topic: "meter/#", qos: 2}
  meter:
    role: mqttsn.device
    gateway: gateway
    topic: meter/energy
    qos: $qos
    every: 200ms
    retry: 100ms
    link: {delay: 10ms, duplicate: 20%, corrupt: 10%}

expect:
  - duplicates == 0
  - lost == 0

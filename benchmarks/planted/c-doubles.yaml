# It publishes a message anew if a connection ends while it waits for PUBCOMP.
extends: base.yaml
nodes:
  dashboard: {role: mqtt.subscriber, broker: broker, topic: readings, qos: 2}
  device:
    role: container
    archive: logger.tar
    command: /logger
    env: {BUG: doubles, MENDED: $mended}
    track: wire
    link: {delay: 30ms}

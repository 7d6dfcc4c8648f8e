# It waits for ever for a PUBACK that went with an earlier connection.
extends: base.yaml
nodes:
  dashboard: {role: mqtt.subscriber, broker: broker, topic: readings, qos: 1, keepalive: 2s}
  device:
    role: command
    command: node meter.js
    env: {BUG: waits, MENDED: $mended, NODE_PATH: /usr/share/nodejs}
    track: wire
    link: {delay: 30ms}

# It does not try again if a connection ends between CONNECT and CONNACK.
extends: base.yaml
nodes:
  dashboard: {role: mqtt.subscriber, broker: broker, topic: readings, qos: 1, keepalive: 2s}
  device:
    role: command
    command: node meter.js
    env: {BUG: handshake, MENDED: $mended, NODE_PATH: /usr/share/nodejs}
    track: wire
    link: {delay: 30ms}

# It subscribes only on its first connection.
extends: base.yaml
nodes:
  operator: {role: mqtt.publisher, broker: broker, topic: valve, qos: 1, every: 1s, keepalive: 2s}
  device:
    role: command
    command: [sh, -c, 'exec "$MOTEBED_PYTHON" valve.py']
    env: {BUG: forgets, MENDED: $mended}
    track: wire
    link: {delay: 30ms}

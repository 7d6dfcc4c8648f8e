# Five stock MQTT clients, none changed for motebed, go through a broker's crash and a failover.
# Each publisher is followed both on the wire and by what it prints, so what a library drops shows too.
# It needs the Python packages aiomqtt and gmqtt, and Debian's node-mqtt and mosquitto-clients.
duration: 12s
drain: 0.5s
controller: {heartbeat: 250ms, misses: 3}
nodes:
  primary: {role: mqtt.broker}
  standby: {role: mqtt.broker}
  mosquitto_sub:
    role: command
    command: mosquitto_sub -h primary -t farm/# -q 1 -c -i dashboard -v -d
    ready: {log: Subscribed}
    track: wire
  paho:
    role: command
    command: [sh, -c, 'exec "$MOTEBED_PYTHON" with_paho.py primary 1883']
    track: &both {json: seq, wire: true, sent: 'sent (\d+)', to: primary, topic: "farm/{name}"}
  aiomqtt:
    role: command
    command: [sh, -c, 'exec "$MOTEBED_PYTHON" with_aiomqtt.py primary 1883']
    track: *both
  gmqtt:
    role: command
    command: [sh, -c, 'exec "$MOTEBED_PYTHON" with_gmqtt.py primary 1883']
    track: *both
  mqttjs:
    role: command
    command: node with_mqttjs.js primary 1883
    env: {NODE_PATH: /usr/share/nodejs}
    track: *both
faults: [{at: 4s, crash: primary}]
expect: [sent == 120, failovers == 1, recovery_time < 5s]

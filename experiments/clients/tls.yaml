# The five clients of crash.yaml again, over TLS and to the host name that firmware would have built in.
# The wire cannot be read, so each is followed by what it prints.
duration: 12s
drain: 0.5s
controller: {heartbeat: 250ms, misses: 3}
nodes:
  primary: {role: mqtt.broker, tls: true, aliases: mqtt.example.test}
  standby: {role: mqtt.broker, tls: true}
  mosquitto_sub:
    role: command
    command:
      - sh
      - -c
      - exec mosquitto_sub -h mqtt.example.test -p 8883 --cafile "$MOTEBED_CA" -t farm/# -q 1 -c -i dashboard -v -d
    # Over TLS, mosquitto_sub 2.0.11 exits when its broker crashes.
    restart: on-failure
    ready: {log: Subscribed}
    track: {received: '^(?P<topic>farm/\S+) \{"seq": ?(\d+)', broker: primary, subscribe: "farm/#"}
  paho:
    role: command
    command: [sh, -c, 'exec "$MOTEBED_PYTHON" with_paho.py mqtt.example.test 8883']
    track: &printed {sent: 'sent (\d+)', to: primary, topic: "farm/{name}"}
  aiomqtt:
    role: command
    command: [sh, -c, 'exec "$MOTEBED_PYTHON" with_aiomqtt.py mqtt.example.test 8883']
    track: *printed
  gmqtt:
    role: command
    command: [sh, -c, 'exec "$MOTEBED_PYTHON" with_gmqtt.py mqtt.example.test 8883']
    track: *printed
  mqttjs:
    role: command
    command: node with_mqttjs.js mqtt.example.test 8883
    env: {NODE_PATH: /usr/share/nodejs}
    track: *printed
faults: [{at: 4s, crash: primary}]
expect: [sent == 120, failovers == 1, recovery_time < 5s]

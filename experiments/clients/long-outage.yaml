# The broker is down for a whole day. How soon is a stock paho client back, and what does it miss?
# paho doubles its pause up to two minutes. Run this with --virtual-time, where it takes a minute or two.
# With --set queue=1000, which is Mosquitto's default, the meter's backlog overflows the dashboard's queue.
duration: 25h
drain: 10s
params: {queue: 2000}
nodes:
  broker: {role: mqtt.broker, persistence: true, max_queued: $queue}
  dashboard:
    role: command
    command: [sh, -c, 'exec "$MOTEBED_PYTHON" patient_dashboard.py broker']
    ready: {log: subscribed}
    track: wire
  meter:
    role: mqtt.publisher
    broker: broker
    topic: farm/rain
    qos: 1
    every: 1min
    keepalive: 5min
    reconnect_delay: 10s
    reconnect_max_delay: 30s
faults: [{at: 30min, stop: broker, for: 24h}]
expect:
  - recovery_time < 1443min # the day, and paho's longest pause
  - lost == 0

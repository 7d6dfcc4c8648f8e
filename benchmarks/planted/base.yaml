# What the programs with planted bugs share. With `mended: 1`, each leaves its bug out.
duration: 24s
drain: 1s
params: {mended: "0"}
nodes:
  broker: {role: mqtt.broker}
hunt:
  faults: [crash, stop, freeze, restart, cut, flap, partition, degrade]
  degrade: loss
  targets: [broker, device]
  longest: 5s
  calm: 9s

# A cut meets packets at the switch's port. One that is still on the link when the cut ends gets through.
duration: 3s
nodes:
  echo: {role: udp.echo}
  ping: {role: udp.ping, to: echo, every: 50ms, link: {up: {delay: 600ms}}}
faults:
  - {at: 1s, for: 200ms, cut: ping}
expect:
  - lost <= 5

"""A host and a Python for each device. emulation_scale.py starts it, in namespaces of its own.

Its links are not shaped, and its clients need only start and not connect. Both are in its favour.
"""

import os
import subprocess
import sys
from pathlib import Path

from mininet.net import Mininet
from mininet.node import OVSBridge

from motebed.engines.emu.linux import syscalls
from motebed.engines.emu.linux.tools import search_path
from motebed.engines.emu.network import host_stack
from motebed.engines.emu.network.switch_daemons import start_open_vswitch
from motebed.engines.emu.supervisor import Supervisor
from motebed.results.folder import RunFolder

CLIENT = """
import time, paho.mqtt.client as paho
client = paho.Client(paho.CallbackAPIVersion.VERSION2)
print(flush=True)
time.sleep(180)
"""

if __name__ == "__main__":
    if os.getpid() != 1:
        sys.exit("run emulation_scale.py instead")
    devices, folder = int(sys.argv[1]), Path(sys.argv[2])
    os.environ["PATH"] = search_path()
    syscalls.mount_fresh("sysfs", "/sys")
    host_stack.silence_ipv6()
    start_open_vswitch(folder / "ovs", Supervisor(RunFolder(folder)))
    # Its one-time set-up would raise limits across the whole machine.
    Mininet.inited = True
    net = Mininet(controller=None)
    switch = net.addSwitch("s1", cls=OVSBridge, datapath="user", batch=True)
    hosts = [net.addHost(f"h{number}") for number in range(devices)]
    for host in hosts:
        net.addLink(host, switch)
    net.start()
    clients = [host.popen([sys.executable, "-c", CLIENT], stderr=subprocess.DEVNULL) for host in hosts]
    if not all(client.stdout.readline() for client in clients):
        sys.exit("a client failed")
    (folder / "started").touch()
    sys.stdin.read()
    os._exit(0)

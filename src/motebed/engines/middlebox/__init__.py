"""Does to packets what goes beyond delay and loss, with the same code on both engines.

Each engine supplies a `PacketForm`, which reads and changes its own kind of packet.
"""

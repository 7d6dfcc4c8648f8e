"""Reads recorded packets for people: their fields, a label, and the messages that they concern.

`dissection` takes the packets, `tcp` follows their connections, and each protocol's `Dissector` finds the
units in a conversation. `tracked` joins other programs' messages to the ledger. `ip` and `stream` serve
tracking as well. Of the application protocols, this package knows none.
"""

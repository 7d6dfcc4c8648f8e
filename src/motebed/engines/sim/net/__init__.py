"""Models the network: hosts, switches, packets and UDP."""

"""The virtual network: hosts, switches, packets and UDP."""

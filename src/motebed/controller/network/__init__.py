"""Chooses paths, and installs them and the failover's rewrites with OpenFlow."""

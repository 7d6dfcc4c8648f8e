"""Holds the parts that the roles of several protocols share.

`workload` says when messages are made. `outbox` and `reporting` queue them, and `battery` counts what they
cost. `datagrams` is a UDP socket, `recent` a cache that expires, and `host_name` a node's name in DNS form.
`tls_settings` reads the key `tls`, `tls_identity` and `tls_authority` make certificates, and `tls` contexts.
"""

"""Describes networks: the graph, its generators, and what a link does to a packet.

`graph` is the planned network, `link` the link model, and `curves` its values over time. `topology_settings`
and `link_settings` are how a scenario writes them. `generators` makes regular shapes, `graphml` reads maps,
and `traces` reads measurements.
"""

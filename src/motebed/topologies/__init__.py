"""Describes networks: the graph, its generators, and what a link does to a packet.

`graph` is the planned network, `link` the link model, and `curves` its values over time. `topology_settings`
and `link_settings` are how a scenario writes them. `generators` makes regular shapes, `maps` reads GraphML
and GML, and `traces` reads measurements. Both know a value by `headings`, and its unit by `units`.
"""

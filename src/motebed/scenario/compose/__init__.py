"""Turns the services of a Compose file into `container` nodes.

`project` reads the file, and `service` and `storage` translate one service. They walk it through `values`,
and take its variables from `variables`. `fitting` adapts a service to what the scenario made of it, and
`first_drill` writes a scenario for `motebed init`.
"""

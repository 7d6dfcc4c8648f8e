"""Holds the roles: what a role is, what it is handed, and then one package for each protocol."""

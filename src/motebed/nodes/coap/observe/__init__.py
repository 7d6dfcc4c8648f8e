"""Observing resources (RFC 7641) through a proxy that schedules, caches and merges notifications."""

"""Holds a `device` and a `server` on unmodified aiocoap, to set beside other protocols' stock libraries."""

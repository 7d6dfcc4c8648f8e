"""CoAP by unmodified aiocoap, to set beside the other protocols' stock libraries."""

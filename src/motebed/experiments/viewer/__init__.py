"""Shows what happened in one run: as a page, live or afterwards, and as one message's story."""

"""Reads recorded packets for people: their fields, a label, and the messages that they concern."""

"""Provides Mosquitto: its configuration, the real program for emulation, and the model for simulation."""

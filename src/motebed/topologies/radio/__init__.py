"""Models shared radio channels, for the simulator and the emulator alike.

`medium` says what an engine and a channel ask of each other. `wpan` is IEEE 802.15.4, and `lora` is LoRa.
"""

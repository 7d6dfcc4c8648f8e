"""Controls the network: chooses paths, and moves clients off a dead broker.

The decisions are pure, so both engines share them. Only a thin adapter speaks OpenFlow.
"""

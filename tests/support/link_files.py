"""A small trace, and a map with every oddity of the Topology Zoo's, and ways to read a trace's text."""

from pathlib import Path

from motebed.topologies.traces import load_trace
from motebed.user_files import UserFile

TRACE = "time (s),delay (ms),loss (%),rate (kbit)\n0,20,0,250\n1.5,80.5,2.5,1250\n"
MAP = """<?xml version="1.0"?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
  <key attr.name="Longitude" for="node" id="k1"/><key attr.name="label" for="node" id="k2"/>
  <key attr.name="Latitude" for="node" id="k3"/><key attr.name="LinkSpeedRaw" for="edge" id="k4"/>
  <graph edgedefault="undirected">
    <node id="0"><data key="k1">0</data><data key="k3">0</data><data key="k2">  Null  Island</data></node>
    <node id="1"><data key="k1">9</data><data key="k3">0</data><data key="k2">Côte, Est</data></node>
    <node id="2"><data key="k2">Peer</data></node>
    <node id="3"><data key="k2">Peer</data></node>
    <edge source="0" target="1"><data key="k4">1000000.0</data></edge>
    <edge source="1" target="0"><data key="k4">2000000.0</data></edge>
    <edge source="1" target="2"/><edge source="2" target="2"/>
  </graph>
</graphml>
"""


def trace_of(saved, /, **columns):
    content = saved if isinstance(saved, bytes) else saved.encode()
    return load_trace(UserFile(Path("trace"), content), tuple(columns.items()))


def values_of(saved, /, **columns):
    return {name: curve.values for name, curve in trace_of(saved, **columns).curves.items()}

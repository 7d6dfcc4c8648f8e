"""Says how far a channel's radios reach, and which nodes have no way to a gateway."""

from motebed.topologies.radio import lora_frames
from motebed.topologies.radio.channel import Channel, Radio
from motebed.topologies.radio.medium import Troubles
from motebed.topologies.radio.space import Space
from motebed.topologies.radio.wpan_routes import Routes


def highest_factor(radio: Radio) -> int:
    """Returns the highest spreading factor that a LoRa radio may use."""
    return radio.spreading_factor or lora_frames.SPREADING_FACTORS[-1]


def range_of(channel: Channel, factor: int = 7) -> float:
    """Returns the metres over which a frame is heard. Only LoRa has a spreading `factor`."""
    return channel.range_for(channel.sensitivity - (channel.kind == "lora") * lora_frames.GAIN[factor])


def unreached(space: Space, troubles: Troubles, time: float) -> list[str]:
    """Returns the nodes whose frames cannot reach any gateway at that time, even over relays."""
    channel = space.channel
    if channel.mesh:
        routes = Routes(space, troubles)
        return [name for name, node in space.nodes.items() if not routes.path(node, time)]
    gain = lora_frames.GAIN if channel.kind == "lora" else {}
    return [
        name
        for name, node in space.nodes.items()
        if space.power(node, space.nearest_gateway(node, time), time)
        < channel.sensitivity - gain.get(highest_factor(space.radios[name]), 0.0)
    ]

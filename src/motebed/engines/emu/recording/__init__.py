"""Records the journey of each packet, for packets.jsonl.

Every port and wire is in the world's namespace, so one stream shows each frame enter and leave each link.

    a packet socket, read by processes/recorder.py    in real time
    the guest kernel's pipe, read by `guest_stream`   in virtual time, outside the guest
      `sightings`     says what a frame on an interface means, or one of the shaper's `notes`
        `journeys`    joins those steps into records

netem drops in silence. The guest kernel tells of that, and in real time `netem_drops` works it out.
"""

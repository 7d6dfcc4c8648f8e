"""Runs the emulator in a guest kernel whose clock is virtual. This is `motebed run --virtual-time`.

The guest is User-Mode Linux: the Linux kernel as an ordinary process, which needs no root. Its clock stands
still while anything computes, and jumps to the next timer when nothing does. It has one processor and no
device, so it does the same thing every time.

    runner                  `boot` starts the guest, follows it, and ends one that is stuck
      guest kernel          found by `kernel`, and made by `build` from `recipe`
        guest init          in `processes`; it mounts the files, and does the runner's part of the run
          world             the same one as in real time, with `containers` in place of Docker

Nothing passes into a guest once it has started, since the moment of that would differ from run to run.
"""

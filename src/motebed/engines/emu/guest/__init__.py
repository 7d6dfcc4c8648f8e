"""Runs the emulator in a guest kernel whose clock is virtual. This is `motebed run --virtual-time`.

The guest is User-Mode Linux: the Linux kernel as an ordinary process, which needs no root. Its clock stands
still while anything computes, and jumps to the next timer when nothing does. It has one processor and no
device, so it does the same thing every time.

    runner                  `boot` starts the guest, and `guest_channel` lets it run in steps
      guest kernel          found by `kernel`, and made by `build` from `recipe`
        guest init          in `processes`; it mounts the `files`, and passes messages on
          world             the same one as in real time, with `containers` in place of Docker

The guest stands still while the runner thinks. So all that passes into it comes at the same virtual moment in
every run, however busy the machine is.
"""

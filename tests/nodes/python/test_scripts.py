"""A script ends, and loses its connections, as it would in a process of its own."""

import pytest
from support.runs import ALL_WAYS, run_scenario, write_scenario

SCRIPT = """
    import asyncio, atexit, importlib, signal, socket, sys

    how = sys.argv[1]
    atexit.register(print, "at exit")

    def abandon():
        plug = socket.create_connection(("server", 7))
        plug.settimeout(0.2)
        plug.recv(1)

    async def write_on():
        reader, writer = await asyncio.open_connection("server", 8)
        await reader.read()
        try:
            while True:
                writer.write(b"x")
                await asyncio.sleep(0.1)
                await writer.drain()
        except OSError as error:
            print(type(error).__name__)

    async def hold(reader, writer):
        await reader.read()
        print("peer closed")

    async def main():
        stop = asyncio.Event()
        if how == "loop":
            asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, stop.set)
        elif how == "exit":
            signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))
        elif how == "server":
            await asyncio.start_server(hold, "0.0.0.0", 7)
            await asyncio.start_server(lambda reader, writer: writer.close(), "0.0.0.0", 8)
        elif how == "client":
            print(importlib.import_module("plug" + "in").WORD)
            await asyncio.sleep(0.2)
            try:
                await asyncio.to_thread(abandon)
            except TimeoutError:
                pass
            await write_on()
        try:
            await stop.wait()
        finally:
            print("flushed")

    asyncio.run(main())
"""
SCENARIO = """
    duration: 2s
    drain: 0s
    nodes:
      none: {role: python, entry: script.py, argv: none}
      loop: {role: python, entry: script.py, argv: loop}
      exit: {role: python, entry: script.py, argv: exit}
      server: {role: python, entry: script.py, argv: server}
      client: {role: python, entry: script.py, argv: client, link: {delay: 5ms}}
    faults: [{at: 1s, stop: [none, loop, exit]}]
    expect:
      - none.lines("flushed") == 0
      - none.lines("at exit") == 0
      - loop.lines("flushed") == 1
      - loop.lines("at exit") == 1
      - exit.lines("flushed") == 1
      - exit.lines("at exit") == 1
      - exit.lines("sys.exit(143)") == 1
      - server.lines("peer closed") == 1
      - client.lines("BrokenPipeError") == 1
      - client.lines("found by name") == 1
"""


@pytest.mark.parametrize("way", ALL_WAYS)
def test_stopping_exiting_and_dropped_connections(way, tmp_path):
    write_scenario(tmp_path, SCRIPT, "script.py")
    write_scenario(tmp_path, 'WORD = "found by name"', "plugin.py")
    assert run_scenario(way, SCENARIO, tmp_path).ran_through().unmet() == []

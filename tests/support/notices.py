"""Reading a scenario for its notices."""

from support.runs import write_scenario

from motebed.scenario.loader import load_study


def notices_of(folder, scenario, files=None):
    """Returns those of all its runs, each once."""
    for name, text in (files or {}).items():
        write_scenario(folder, text, name)
    plans = load_study(write_scenario(folder, scenario)).plans
    return list(dict.fromkeys(notice for plan in plans for notice in plan.notices))


def pinging(link="{}", more=""):
    """Returns a scenario of at most 15 s, whose probe is on line 4."""
    return (
        "duration: 10s\nnodes:\n  echo: {role: udp.echo}\n"
        f"  probe: {{role: udp.ping, to: echo, every: 100ms, link: {link}}}\n{more}"
    )

"""Tests the core alone, told what a controller would hear. Three missed heartbeats of 1 s are a death."""

import pytest

from motebed.controller.failover.actions import AskAgent, Decision
from motebed.controller.failover.core import FailoverCore
from motebed.controller.failover.equivalence import Row
from motebed.controller.policy import FailoverConfig, Policy
from motebed.nodes.control_plane import Nudge, Redirect, Restore, Revive
from motebed.nodes.mqtt.agent_protocol import Changed, Hello, Prepare, Prepared, Retained
from motebed.nodes.mqtt.broker_log import BrokerClient

BROKERS = {"home": 1883, "b": 1884, "c": 1885}
THINGS = {name: f"10.0.0.{n}" for n, name in enumerate(["sub", "pub", "x", "y"], 1)}
DEATH = 3.02


def client(thing, *, origin=None, id=None, hears=(), says=(), **more):
    """Returns a thing's client. `origin` is the broker that it knows, if it comes by a redirect."""
    number = list(BROKERS).index(origin) + 1 if origin else 0
    address = THINGS[thing].replace("10.0.", f"10.{number}.")
    return BrokerClient(
        id or thing, address, 40000, subscriptions=dict.fromkeys(hears, 1), topics=[*says], **more
    )


SUB, PUB = client("sub", hears=["t"]), client("pub", says=["t"])


class Controller:
    def __init__(self, brokers=("home", "b"), overlays=(), clients=(SUB, PUB), **policy):
        policy = Policy.model_validate({"heartbeat": "1s", "misses": 3, **policy})
        self.config = FailoverConfig(
            policy=policy, brokers={b: BROKERS[b] for b in brokers}, overlays=[*overlays]
        )
        self.core = FailoverCore(self.config, THINGS, dict.fromkeys(brokers, 0.0))
        self.now, self.islands, self.silent = 0.0, {}, set()
        for broker in brokers:
            self.hello(broker, *(clients if broker == "home" else ()))
        self.at(0)

    def hello(self, broker, *clients, users=None, anonymous=True, retained=()):
        self.tell(broker, Hello(users, anonymous, list(clients), list(retained)))

    def tell(self, broker, report):
        self.core.told(broker, report, self.now)

    def at(self, now, kinds=object):
        """Lets every broker answer that is not silent, and returns the core's actions of these kinds."""
        self.now = now
        for broker in self.config.brokers.keys() - self.silent:
            self.core.heard(broker, now)
        return [action for action in self.core.advance(now, self.islands) if isinstance(action, kinds)]

    def kill(self, broker="home", kinds=Decision):
        self.silent.add(broker)
        return self.at(self.now + DEATH, kinds)

    def fail_over(self, sub=None):
        """Takes both clients to b."""
        self.kill()
        self.tell("b", Changed(sub or client("sub", origin="home", hears=["t"])))
        self.tell("b", Changed(client("pub", origin="home", says=["t"])))
        self.tell("b", Prepared(1))
        self.at(4)
        self.at(4)

    def bring_back(self, now):
        self.silent.clear()
        self.hello("home")
        return self.at(now, Decision)


def redirect(thing, target, port):
    return Redirect(thing, "home", 1883, target, port, THINGS[thing].replace("10.0.", "10.1."))


def moved(target, source, reason, things=("sub", "pub"), grade="any"):
    facts = {"from": [source], "things": list(things), "grade": grade}
    return Decision("move", target, f"takes {len(things)} from {source}; {reason}", facts)


def kinds(decisions):
    return [(decision.what, decision.broker) for decision in decisions]


def test_a_failover_step_by_step():
    controller = Controller()
    controller.now = 0.1234567
    controller.core.heard("home", controller.now)
    retained = Retained("t", b"21", 1)
    controller.tell("home", retained)
    controller.silent.add("home")
    assert controller.at(3.14) == []
    assert controller.core.deadline == pytest.approx(0.1234567 + DEATH)
    assert controller.at(controller.core.deadline, Decision | AskAgent) == [
        Decision("dead", "home", "no heartbeat came back for 3.02 s", {"since": 0.123457}),
        Decision("failover", "home", "it is dead, and b can stand in"),
        moved("b", "home", "grade any, reach 2, load 0"),
        AskAgent("b", Prepare(1, [retained], {})),
    ]
    assert Nudge("sub", [40000], "home", 1883) in controller.at(3.2)
    controller.tell("b", Prepared(7))
    assert controller.at(3.2) == []
    controller.tell("b", Prepared(1))
    controller.tell("b", Prepared(8))
    assert controller.at(3.2) == [redirect("sub", "b", 1884)]
    controller.tell("b", Changed(client("sub", origin="home", hears=["t"])))
    assert controller.at(3.21, Row | Redirect)[:2] == [
        Row("sub", "b", "sub", "t"),
        redirect("pub", "b", 1884),
    ]
    assert controller.at(3.22, Decision) == []


def test_clients_are_held_until_their_new_broker_is_ready_or_the_wait_times_out():
    controller = Controller(patience="2s")
    assert controller.kill(kinds=Redirect)[:2] == [redirect("sub", "b", 1), redirect("pub", "b", 1)]
    assert controller.at(5.01, Decision | Redirect) == []
    assert controller.at(5.02, Decision | Redirect) == [
        Decision("impatient", "b", "its agent did not answer; the clients come unprepared"),
        redirect("sub", "b", 1884),
    ]
    assert controller.at(7.01, Decision | Redirect) == []
    impatient, released, *_ = controller.at(7.02, Decision | Redirect)
    assert impatient == Decision("impatient", "b", "sub did not subscribe in time, and may miss messages")
    assert released == redirect("pub", "b", 1884)


def test_a_subscriber_that_cannot_reach_the_new_broker_holds_nobody_up():
    controller = Controller()
    controller.islands = {"sub": 1}
    controller.kill()
    controller.tell("b", Prepared(1))
    assert redirect("pub", "b", 1884) in controller.at(3.1)


@pytest.mark.parametrize("far", ["b", "c"])
def test_the_substitute_that_most_clients_can_reach_wins_over_a_lighter_one(far):
    near = "c" if far == "b" else "b"
    controller = Controller(BROKERS, clients=(SUB, PUB, client("x", says=["t"])))
    controller.hello(near, client("y"))
    controller.islands = {far: 1, "x": 1}
    assert controller.kill()[2] == moved(near, "home", "grade any, reach 2, load 1", ["sub", "pub", "x"])


def test_of_equal_reach_the_lighter_wins_and_a_better_grade_beats_both():
    controller = Controller(BROKERS)
    controller.hello("b", client("x"))
    assert controller.kill()[2].broker == "c"
    controller = Controller(BROKERS)
    controller.hello("b", client("sub", id="s2", hears=["u"]), client("pub", id="p2", says=["u"]))
    assert controller.kill()[2] == moved("b", "home", "grade strong, reach 2, load 2", grade="strong")


def test_in_an_overlay_any_of_its_brokers_will_do_and_no_other():
    controller = Controller(BROKERS, overlays=[["home", "c"]], substitute="strong")
    controller.hello("c", client("x", hears=["t"]))
    assert controller.kill()[2:] == [moved("c", "home", "grade strong, reach 2, load 1", grade="strong")]


@pytest.mark.parametrize(
    ("options", "spoil", "why"),
    [
        ({"brokers": ["home"]}, lambda c: None, "there is no other broker"),
        ({}, lambda c: c.core.lost_agent("b") or c.core.lost_agent("b"), "b: its agent is out of touch"),
        ({}, lambda c: c.islands.update(b=1), "b: no client can reach it"),
        ({"overlays": [["home"]]}, lambda c: None, "b: it is outside their overlay"),
        ({"substitute": "weak"}, lambda c: None, "b: its grade is any, and the policy asks for weak"),
        ({}, lambda c: c.hello("b", anonymous=False), "b: it admits no anonymous client"),
        ({}, lambda c: c.core.heard("b", 1.4) or c.silent.add("b"), "b: it is missing heartbeats"),
        (
            {"brokers": BROKERS},
            lambda c: c.islands.update(b=1, c=1),
            "b: no client can reach it; c: no client can reach it",
        ),
    ],
)
def test_with_no_substitute_each_objection_is_said_once(options, spoil, why):
    controller = Controller(**options)
    spoil(controller)
    assert controller.kill()[1:] == [Decision("no substitute", "home", f"{why}. Still looking")]
    assert controller.at(3.02, Decision) == []


@pytest.mark.parametrize(
    ("users", "why"),
    [
        ({}, "it has no user 'ops'"),
        ({"ops": "other"}, "'ops' has another password there"),
        ({"ops": "pw"}, None),
        (None, None),
    ],
)
def test_a_client_that_could_not_log_in_is_left_behind(users, why):
    clients = SUB, PUB, *(client(thing, says=["t"], username="ops") for thing in "xy")
    controller = Controller(clients=clients)
    controller.hello("home", *clients, users={"ops": "pw"})
    controller.hello("b", users=users)
    left = [decision for decision in controller.kill() if decision.what == "left behind"]
    assert left == [Decision("left behind", "b", f"{x} does not fit: {why}") for x in "xy" if why]
    assert controller.at(3.03, Decision) == []
    assert {binding.thing for binding in controller.core.table.bindings_on("home")} == (
        set("xy") if why else set()
    )


def test_a_publisher_stays_with_a_subscriber_whose_id_is_taken():
    controller = Controller()
    controller.hello("b", client("x", id="sub"))
    why = "b: the client id 'sub' is in use there by 'x'. Still looking"
    assert controller.kill()[1:] == [Decision("no substitute", "home", why)]
    controller.hello("b")
    assert kinds(controller.at(4, Decision)) == [("failover", "home"), ("move", "b")]


def test_guests_move_on_when_a_namesake_turns_up():
    controller = Controller(BROKERS)
    controller.fail_over()
    controller.tell("b", Changed(client("x", id="sub", hears=["u"])))
    assert controller.at(5, Decision) == [moved("c", "b", "grade any, reach 2, load 0")]


def test_a_client_that_was_left_behind_joins_the_rest_once_it_can():
    controller = Controller(clients=(SUB, PUB, client("x", says=["t"])))
    controller.hello("b", client("y", id="x"))
    controller.fail_over()
    controller.tell("b", Changed(client("y", id="x", is_connected=False)))
    assert controller.at(5, Decision) == [moved("b", "home", "the rest of their sessions are there", ["x"])]


def test_a_move_that_joins_two_groups_is_warned_of():
    controller = Controller()
    controller.hello("b", client("x", hears=["t"]), client("y", hears=["u"]))
    why = "the clients of home join those of b, so that x now gets the messages of pub"
    assert controller.kill()[3:] == [Decision("warning", "b", why)]


def test_groups_that_share_a_broker_and_no_topic_are_not_warned_of():
    controller = Controller()
    controller.hello("b", client("x", hears=["u"]), client("y", says=["u"]))
    assert kinds(controller.kill())[2:] == [("move", "b")]


def test_two_groups_move_apart_and_count_as_one_failover():
    controller = Controller(BROKERS, clients=(SUB, PUB, client("x", hears=["u"]), client("y", says=["u"])))
    actions = controller.kill(kinds=Decision | AskAgent)
    assert kinds(a for a in actions if isinstance(a, Decision))[1:] == [
        ("failover", "home"),
        ("move", "b"),
        ("move", "c"),
    ]
    assert [a.request.move for a in actions if isinstance(a, AskAgent)] == [1, 2]


def test_a_move_to_a_broker_that_dies_goes_on_to_another():
    controller = Controller(BROKERS)
    controller.kill()
    assert kinds(controller.kill("b")) == [("dead", "b"), ("failover", "b"), ("move", "c")]


def test_without_failover_a_death_is_only_declared():
    assert kinds(Controller(failover=False).kill()) == [("dead", "home")]


def test_clients_stay_on_the_substitute_unless_the_policy_fails_back():
    controller = Controller()
    controller.fail_over()
    assert controller.bring_back(10) == [Decision("alive", "home", "it answers heartbeats again")]
    assert controller.at(20, Decision) == []


def test_failing_back_waits_until_home_is_steady_and_drains_the_substitute_first():
    controller = Controller(failback=True)
    controller.fail_over()
    for topic in ("t", "of others"):
        controller.tell("b", Retained(topic, b"1", 0))
    assert kinds(controller.bring_back(10)) == [("alive", "home")]
    assert controller.at(13.01, Decision) == []
    assert controller.at(13.03, Decision | AskAgent) == [moved("home", "b", "it is their own broker")]
    assert not controller.core.table.binding("sub", "home").is_held
    assert controller.core.table.binding("pub", "home").is_held
    assert controller.at(14.02, AskAgent) == []
    assert controller.at(14.03, AskAgent) == [AskAgent("home", Prepare(2, [Retained("t", b"1", 0)], {}))]
    controller.tell("home", Prepared(2))
    assert controller.at(14.04, Restore) == [Restore("sub", "home")]


@pytest.mark.parametrize("away_by", ["disconnecting", "a partition"])
def test_failing_back_waits_for_a_subscriber_whose_queue_is_on_the_substitute(away_by):
    def persistent(**more):
        return client("sub", origin="home", hears=["t"], is_persistent=True, **more)

    controller = Controller(failback=True)
    controller.fail_over(persistent())
    controller.bring_back(10)
    if away_by == "disconnecting":
        controller.tell("b", Changed(persistent(is_connected=False)))
    else:
        controller.islands = {"sub": 1}
    assert controller.at(14, Decision) == [Decision("wait", "b", "sub is away, and its queue is here")]
    controller.islands = {}
    controller.tell("b", Changed(persistent()))
    assert kinds(controller.at(15, Decision)) == [("move", "home")]
    assert controller.at(16, AskAgent)[0].request.sessions == {"sub": {"t": 1}}


def test_nobody_is_moved_off_a_broker_for_a_passing_doubt():
    controller = Controller(failback=True)
    controller.fail_over()
    controller.bring_back(10)
    controller.core.lost_agent("b")
    assert controller.at(14, Decision) == []


def test_clients_on_their_broker_s_side_of_a_split_stay_and_get_time_after_it():
    controller = Controller()
    controller.islands = {"home": 1, "sub": 1, "pub": 1}
    stay = Decision("stay", "home", "the network is split, and its clients are on its side")
    assert controller.kill()[1:] == [stay]
    assert controller.at(10, Decision) == []
    controller.islands = {}
    assert controller.at(10 + 2 + 2 * DEATH - 0.01, Decision) == []
    assert kinds(controller.at(10 + 2 + 2 * DEATH, Decision)) == [("failover", "home"), ("move", "b")]


def test_a_broker_that_was_heard_after_a_split_is_spared_no_longer():
    controller = Controller()
    for _ in range(2):
        controller.islands = {"home": 1, "sub": 1, "pub": 1}
        assert kinds(controller.kill()) == [("dead", "home"), ("stay", "home")]
        controller.islands, controller.silent = {}, set()
        controller.at(controller.now + 1)
    assert ("move", "b") in kinds(controller.kill())


def test_a_split_that_parts_a_session_moves_it():
    controller = Controller()
    controller.islands = {"home": 1, "sub": 1}
    assert ("move", "b") in kinds(controller.kill())


def test_a_dead_broker_is_revived_once_for_each_death_unless_it_is_only_out_of_sight():
    controller = Controller(["home"], clients=(), revive=True)
    revived = [Decision("revive", "home", "it is dead, and the policy says to restart it"), Revive("home")]
    for _ in range(2):
        assert controller.kill(kinds=object)[1:] == revived
        assert controller.at(controller.now + 1) == []
        controller.bring_back(controller.now + 1)
    controller.islands = {"home": 1}
    assert controller.kill(kinds=Revive) == []
    controller.islands = {}
    assert controller.at(controller.core.liveness["home"].excused_until) == revived


def test_silence_while_the_controller_was_away_is_forgiven():
    controller = Controller()
    controller.silent.add("home")
    controller.core.forgive(10)
    controller.core.forgive(5)
    assert controller.at(13, Decision) == []
    assert kinds(controller.at(13.02, Decision))[0] == ("dead", "home")


@pytest.mark.parametrize("is_finished", [True, False])
def test_a_restarted_controller_remembers_where_it_sent_everyone(is_finished):
    before = Controller(failback=True)
    before.hello("home", SUB, PUB, users={"ops": "pw"}, retained=[Retained("t", b"1", 0)])
    before.core.table.binding("x", "b")
    before.fail_over() if is_finished else before.kill()
    after = Controller(clients=(), failback=True)
    after.core.recall(before.core.save(), 5)
    after.silent.add("home")
    after.core.forgive(5)
    assert after.core.table.passwords["home"] == {"ops": "pw"}
    assert after.core.table.retained == before.core.table.retained
    assert after.core.table.displaced == {"home"}
    port = 1884 if is_finished else 1
    assert after.at(5, Redirect)[:2] == [redirect("sub", "b", port), redirect("pub", "b", port)]
    assert after.core.table.binding("x", "b") == before.core.table.binding("x", "b")


def test_the_substitute_that_leaves_nobody_behind_wins_over_a_lighter_one():
    controller = Controller(BROKERS, clients=(SUB, PUB, client("x", says=["t"], username="ops")))
    controller.hello("b", users={})
    controller.hello("c", client("y"), users={"ops": "unknown at home"})
    assert kinds(controller.kill()[2:]) == [("move", "c")]


def test_each_client_that_is_left_behind_is_named_only_once():
    controller = Controller(clients=(SUB, PUB, *(client(x, says=["t"], username="ops") for x in "xy")))
    controller.hello("b", users={})
    controller.fail_over()
    assert controller.at(5, Decision) == []

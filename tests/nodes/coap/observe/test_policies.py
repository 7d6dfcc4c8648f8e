from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from motebed.nodes.coap.observe import radio, senml
from motebed.nodes.coap.observe.demands import Demand, QueryAttributes, read_query
from motebed.nodes.coap.observe.periods import gap_under, group_periods, longest_period
from motebed.nodes.coap.observe.policies import POLICIES, Gmm, Request
from motebed.nodes.coap.observe.timetable import Timetable

SLOW, MEDIUM, FAST = Demand(9, 13), Demand(5, 7), Demand(2, 3)
demands = st.tuples(st.integers(1, 30), st.integers(0, 20)).map(lambda pair: Demand(pair[0], sum(pair)))


def test_the_paper_s_periods():
    assert longest_period([SLOW, MEDIUM]) == 6
    assert longest_period([SLOW, MEDIUM, FAST]) == 3
    assert group_periods([SLOW, MEDIUM, FAST]) == {SLOW: 13, MEDIUM: 3, FAST: 3}
    assert longest_period([Demand(0.9, 1.3), Demand(0.5, 0.7)]) == 0.6


def test_grouping_can_cost_more_than_ops_against_theorem_4():
    three = [Demand(6, 8), Demand(9, 10), Demand(10, 10)]
    assert sum(3600 // gap_under(each, longest_period(three)) for each in three) == 1320
    assert sum(3600 // gap_under(each, period) for each, period in group_periods(three).items()) == 1360


@given(st.lists(demands, min_size=1, max_size=6))
def test_ops_finds_the_longest_period_that_suits_all(wanted):
    suitable = (p for p in range(1, 51) if all(gap_under(each, p) <= each.pmax for each in wanted))
    assert longest_period(wanted) == max(suitable)


def gaps_served(policy, joining, until=400):
    """`joining` holds each request with the time of its first response."""
    timetable, times, waiting = Timetable(slack=0), {}, sorted(joining, key=lambda pair: pair[1])
    while True:
        due, bundle = min(
            ((timetable.due_at(b), b) for b in timetable.bundles),
            key=lambda pair: pair[0],
            default=(until, None),
        )
        if waiting and waiting[0][1] <= due:
            request, now = waiting.pop(0)
            timetable.served_at[request], times[request] = now, [now]
            timetable.adopt(policy.schedule(list(times)).turns)
        elif due < until:
            now = max(now, due)
            for request in timetable.take(bundle, now):
                times[request].append(now)
        else:
            return {request: [b - a for a, b in pairwise(each)] for request, each in times.items()}


def test_a_rider_takes_the_last_base_message_in_its_window_or_stays_apart():
    base, rider = Request("c", "a", FAST, 1), Request("c", "b", SLOW, 1)
    assert set(gaps_served(Gmm(), [(base, 0), (rider, 0)])[rider]) == {12}
    base, other, rider = (
        Request("c", "a", MEDIUM, 1),
        Request("d", "a", FAST, 1),
        Request("c", "b", Demand(4, 5), 9),
    )
    turns = Gmm().schedule([base, other, rider]).turns
    assert turns[rider].bundle != turns[base].bundle


@pytest.mark.parametrize("policy", POLICIES)
@given(
    st.lists(
        st.tuples(st.integers(0, 2), st.integers(0, 3), demands, st.integers(0, 80)), min_size=1, max_size=10
    )
)
def test_no_policy_breaks_a_demand_as_observers_come(policy, drawn):
    joining = [(Request(client, sensor, demand, 1 + 7 * sensor), at) for client, sensor, demand, at in drawn]
    for request, gaps in gaps_served(POLICIES[policy](), joining).items():
        assert request.demand.pmin <= min(gaps) <= max(gaps) <= request.demand.pmax


def test_the_energy_of_a_notification():
    assert radio.to_send(128, 150) == 2.3552e-3
    assert radio.to_receive(128) == 0.0512e-3


@given(st.lists(st.integers(1, 60), max_size=30), st.integers(100, 400))
def test_packs_hold_every_reading_within_the_limit(lengths, limit):
    records = [senml.Record("n" * length, float(n)) for n, length in enumerate(lengths)]
    packs = senml.packed(records, limit)
    assert sorted(record.v for pack in packs for record in pack) == [record.v for record in records]
    assert all(len(senml.encode(pack)) <= limit for pack in packs)
    assert all(len(senml.encode(a + b)) > limit for a, b in pairwise(packs))


def test_only_like_readings_are_aggregated():
    records = [senml.Record("a", 1, "Cel", 9), senml.Record("b", 5, "%RH"), senml.Record("c", 3, "Cel", 7)]
    assert senml.aggregated(records) == [senml.Record("mean/a", 2, "Cel", 7, of="a c"), records[1]]


def test_a_name_holds_only_what_senml_allows():
    assert senml.name_of("10.0.0.1", ["a b", "é:"]) == "10.0.0.1/a:20b/:c3:a9:3a"


def test_a_query_is_read_as_it_is_written():
    attributes = QueryAttributes(0.5, 10, 100, "pack")
    assert read_query([*attributes.query(), "unit=K"]) == (attributes, ("unit=K",))

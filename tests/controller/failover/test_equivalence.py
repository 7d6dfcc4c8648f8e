from motebed.controller.failover.equivalence import Grade, Row, components, grade, topic_sessions


def rows(broker, *entries):
    return [Row(entry.split()[0], broker, *entry.split()[1:]) for entry in entries]


def test_the_worked_example_of_chen_et_al():
    b1 = rows("B1", "a pub t1", "a sub t6", "c pub t6")
    b2 = rows("B2", "a sub t2", "c sub t5")
    assert topic_sessions(b1) == [("c", "a")]
    assert grade(topic_sessions(b1), b2) is Grade.WEAK


def test_strong_needs_the_same_direction_on_any_topic():
    assert grade([("c", "a")], rows("B", "c pub x/y", "a sub +/y")) is Grade.STRONG
    assert grade([("c", "a")], rows("B", "a pub x/y", "c sub #")) is Grade.WEAK


def test_weak_needs_both_ends_to_be_on():
    assert grade([("c", "a")], rows("B", "c pub x")) is Grade.ANY
    assert grade([("c", "a")], [*rows("B", "c pub x"), Row("a", "B", "sub", "x", on=False)]) is Grade.ANY


def test_a_group_has_the_grade_of_its_worst_served_session():
    assert grade([("c", "a"), ("d", "a")], rows("B", "c pub x", "d pub y", "a sub x")) is Grade.WEAK


def test_a_wildcard_does_not_match_a_dollar_topic():
    assert topic_sessions(rows("B", "p pub $own/x", "s sub #", "t sub $own/+")) == [("p", "t")]


def test_sessions_that_share_a_thing_stay_together():
    sessions = [("x", "y"), ("a", "b"), ("c", "d"), ("c", "b")]
    assert components(sessions) == [sessions[1:], sessions[:1]]

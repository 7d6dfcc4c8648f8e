import pytest
from hypothesis import given
from hypothesis import strategies as st

from motebed.quantities import RATE, SHARE, SIZE, TIME
from motebed.scenario.reading.expressions import calculate


@pytest.mark.parametrize(
    ("dimension", "text", "value"),
    [
        (TIME, "20ms", 0.02),
        (TIME, "1.5 s", 1.5),
        (TIME, "2MIN", 120),
        (TIME, "1e-3s", 0.001),
        (TIME, "5\u03bcs", 5e-6),
        (TIME, "0", 0),
        (TIME, "1m30s", 90),
        (TIME, "1h30min", 5400),
        (TIME, "1h30m", 5400),
        (TIME, "1min 30s", 90),
        (TIME, "1d 2h 3m 4.5s", 93784.5),
        (TIME, "1s500ms", 1.5),
        (TIME, "20 msec", 0.02),
        (TIME, "1 hour 30 minutes", 5400),
        (SHARE, "10 %", 0.1),
        (RATE, "250kbit", 250_000),
        (RATE, "1Mbps", 1e6),
        (SIZE, "64B", 64),
        (SIZE, "2KiB", 2048),
        (SIZE, "100", 100),
    ],
)
def test_spellings(dimension, text, value):
    assert dimension.parse(text) == value


@pytest.mark.parametrize(
    ("dimension", "text", "complaint"),
    [
        (TIME, "20", "Did you mean 20ms or 20s"),
        (SHARE, "0.05", "Did you mean 0.05% or 5%"),
        (SHARE, "1", "Did you mean 1% or 100%"),
        (RATE, "250", "250kbit or 250Mbit"),
        (TIME, "5kbit", "not a unit of time"),
        (TIME, "1,5s", "with a point"),
        (TIME, "-1s", "negative"),
        (TIME, "1e999s", "too large"),
        (SHARE, "101%", "too large"),
        (RATE, "5kBps", "bits or bytes"),
        (TIME, "5m", "5min or 5ms"),
        (TIME, "1s500m", "smaller than the one before"),
        (TIME, "1h30", "needs a unit too"),
        (TIME, "1:30", "1m30s or 1h30m"),
        (TIME, "-1m30s", "negative"),
        (TIME, "5ns", "Choose from"),
        (RATE, "1Tbit", "Choose from"),
        (RATE, "10kB/s", "Did you mean 80kbit"),
        (TIME, "soon", "not a time"),
    ],
)
def test_refusals(dimension, text, complaint):
    with pytest.raises(ValueError, match=complaint):
        dimension.parse(text)


@pytest.mark.parametrize(
    ("expression", "value"),
    [
        ("2*mu + 0.05", "10.05"),
        ("1/(0.06*mu)", "3.33333333333333"),
        ("0.1*3", "0.3"),
        ("max(mu, 7) ** 2", "49"),
    ],
)
def test_arithmetic(expression, value):
    assert calculate(expression, {"mu": "5"}) == value


@pytest.mark.parametrize(
    ("expression", "complaint"),
    [
        ("__import__('os').getpid()", "not allowed"),
        ("mu.real", "not allowed"),
        ("9**9**9", "no value"),
        ("1/0", "divides by zero"),
        ("2*mo", "unknown parameter 'mo'"),
        ("2*delay", "bare number"),
        ("2*$mu", "not arithmetic"),
    ],
)
def test_arithmetic_is_only_arithmetic(expression, complaint):
    with pytest.raises(ValueError, match=complaint):
        calculate(expression, {"mu": "5", "delay": "5ms"})


@given(
    st.lists(
        st.sampled_from([*"+-*/%(),.0129 \0", "**", "mu", "e308", "sqrt(", "round(", "min("]), max_size=12
    )
)
def test_any_expression_is_a_number_or_a_plain_error(parts):
    try:
        value = calculate("".join(parts), {"mu": "5"})
    except ValueError:
        return
    assert abs(float(value)) < float("inf")


def test_a_file_in_place_of_a_value_leads_to_trace():
    with pytest.raises(ValueError, match=r"with \{trace: drive\.csv\}"):
        TIME.parse("drive.csv")

import fuzz.compose_targets  # noqa: F401 (It adds to the targets.)
import pytest
from fuzz.targets import TARGETS
from hypothesis import given
from hypothesis import strategies as st

TYPED = st.text("0123456789.,;:-+e%$#&*!|<>=/'\"()[]{}\n\t\0 smé", max_size=6).map(str.encode)


@pytest.mark.parametrize("name", TARGETS)
@given(choices=st.data())
def test_damaged_input_is_usable_or_refused(name, choices):
    check, examples = TARGETS[name]
    data = bytearray(choices.draw(st.sampled_from(examples)))
    for _ in range(choices.draw(st.integers(1, 3))):
        at = choices.draw(st.integers(0, len(data)))
        data[at : at + choices.draw(st.integers(0, 8))] = choices.draw(TYPED | st.binary(max_size=4))
    check(bytes(data))

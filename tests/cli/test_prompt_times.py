from types import SimpleNamespace

import pytest

from motebed.cli.prompt import Prompt


@pytest.mark.parametrize("time", ["1m30s", "1min 30s", "90 s"])
def test_the_time_of_a_fault_may_be_several_words(time):
    begun = []
    Prompt.do_crash(SimpleNamespace(faults=SimpleNamespace(begin=begun.append)), f"a b for {time}")
    assert begun == [{"crash": ["a", "b"], "for": time}]

"""Any input gives a table or a RaydesignError, and what was written comes back."""

import pytest
from hypothesis import HealthCheck, given, settings

from tests.tables.fuzzing import PROPERTIES, an_id_finds_itself_and_no_other


@pytest.mark.timeout(120)
@pytest.mark.parametrize("name", PROPERTIES)
def test_the_parsers_hold(name):
    check, inputs = PROPERTIES[name]
    settings(max_examples=25, suppress_health_check=list(HealthCheck))(
        given(inputs)(check_of(check))
    )()


def check_of(check):
    """A function of its own each time, since Hypothesis marks the one that it is given."""
    return lambda case: check(case)


@pytest.mark.parametrize("text", ["'\ta", "'\ra"])
def test_an_id_with_an_apostrophe_before_a_control_character_is_found_again(text):
    an_id_finds_itself_and_no_other([text])

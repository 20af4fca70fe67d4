import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from raydesign import RaydesignError

IDS = [str(number) for number in range(1000, 1100)]
ODD_IDS = [
    "=1+1",
    "'=2+2",
    "+44 20",
    "@me",
    "-5",
    "1234567890123456789",
    "李雷",
    "Zo\u00eb",
    "Rene\u0301",
    "NA",
    'a,"b"',
    "1e5",
    "x'; DROP TABLE plan;--",
]


def outcomes(ids, values):
    return pd.DataFrame({"id": list(ids), "outcome": values})


def latest(study):
    events = study.log().query("event != 'assignment'").dropna(subset="id")
    return dict(zip(events.id, events.value, strict=True))


def refused(study, message, *arguments, **options):
    before = study.log()
    with pytest.raises(RaydesignError, match=message):
        study.record(*arguments, **options)
    assert_frame_equal(study.log(), before)

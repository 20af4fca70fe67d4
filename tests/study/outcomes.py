import pandas as pd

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

"""The options for earlier outcomes, which `plan` and `init` share."""

from typing import Annotated

from typer import Option

File = Annotated[
    str | None,
    Option(metavar="FILE", help="A pilot, an earlier trial or untreated outcomes, with features."),
]
Outcome = Annotated[
    str | None, Option(metavar="COL", help="The past's column of outcomes. Default: outcome.")
]
Treatment = Annotated[
    str | None, Option(metavar="COL", help="The past's column of arms. Default: arm, or none.")
]
Control = Annotated[str | None, Option(metavar="LABEL", help="The past's label for control.")]
Treated = Annotated[str | None, Option(metavar="LABEL", help="The past's label for treated.")]

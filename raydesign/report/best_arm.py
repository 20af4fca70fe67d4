"""Say which treatment looks best, and how far that is shown."""

from raydesign.inference.estimate import Best

_MOST_NAMED = 5


def describe_best(best: Best, effect: str, over_budget: bool = False) -> str:
    standing = "It is shown to beat every other arm"
    if best.rivals:
        named = ", ".join(best.rivals[:_MOST_NAMED])
        more = len(best.rivals) - _MOST_NAMED
        standing = f"This data cannot tell that it beats {named}" + (
            f" or {more} more" if more > 0 else ""
        )
    opening = "Leaving the budget aside, and" if over_budget else "As one treatment for everybody,"
    return (
        f"{opening} net of costs, {best.label} looks best. {standing}. "
        f"Allowing for the luck of looking best, expect an effect of {effect}."
    )

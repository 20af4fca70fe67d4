"""The answer of `plan`, in a few lines."""

from collections.abc import Iterator
from dataclasses import replace

from raydesign.findings.sizes import Size, Sizes
from raydesign.report.numbers import money, roughly, rounded
from raydesign.report.passages import Passage, as_text
from raydesign.report.plan_clusters import assumed_of_groups, clusters_of, in_clusters
from raydesign.report.plan_costs import people_by_arm
from raydesign.report.plan_outcomes import assumed_of_further, chance, each_alone, guardrails_hold
from raydesign.spec.stopping import BEST

_SCENARIOS = {
    "nothing": "predict nothing",
    "some": "predict some",
    "much": "predict much",
    "past": "are as in the past",
    "truth": "are as in your columns",
    "segment": "mark your segment",
}
_MOST_BATCHES = 8


class PlanWords:
    def __init__(self, found: Sizes) -> None:
        self._found, self._assumed = found, found.assumed
        self._scale = 1 if found.assumed.sd else 100
        self._priced = found.assumed.enrol_costs is not None

    def text(self) -> str:
        return as_text(self.passages())

    def passages(self) -> list[Passage]:
        if self._assumed.variation == "unknown":
            return [
                Passage(
                    f"The past's {self._assumed.past_rows:,} people cannot tell whether the effect"
                    " differs between people, so no size can rest on them. To plan on an"
                    " assumption, add `scenario='some'` or a `segment`."
                )
            ]
        found = self._found
        further = (*assumed_of_further(found), *assumed_of_groups(found))
        assumed = " ".join([self._levels(), *self._variation(), *further])
        sizes = Passage(self._question(), self._table())
        if found.leads_with == BEST and found.solved_for != "reached":
            sizes = Passage(f"{sizes.text} {self._cell(found.auto)[0]}.")
        elif not (found.counts_on_features or found.leads_with == BEST or self._priced):
            sizes = Passage(f"{sizes.text} {self._cell(found.rct)[0]}.")
        clusters = in_clusters(found, found.auto if found.leads_with == BEST else self._advised)
        tables = [sizes, *clusters, *people_by_arm(found), *each_alone(found), *self._stopping()]
        return [*tables, Passage(assumed), Passage(self._advice())]

    def _stopping(self) -> Iterator[Passage]:
        found, selecting = self._found, self._found.leads_with == BEST
        size = found.auto if selecting else found.stopping_early or self._advised
        if size.expected is None:
            return
        header = ["Fixed", "At most", "Expected: no effect", "this effect", "twice that"]
        uses, less = ("spends", "much, or less") if self._priced else ("enrols", "many, or fewer")
        text = f"Stopping early, with up to {len(size.batches) or 'several'} looks, it {uses}:"
        if selecting:
            header = ["Balanced", "At most", "Expected: all equal", "one leads by that", "by twice"]
            text = f"Dropping arms, it {uses} this {less} if many arms are far behind:"
        elif found.leads_with != "effects":
            text = f"{text[:-1]}, roughly:"
        figures = (size.fixed or 0, size.budget or size.n or 0, *vars(size.expected).values())
        rows = [header, [money(each) for each in figures]]
        if clusters := found.assumed.clusters:
            rows.append([money(round(each / clusters.mean_size)) for each in figures])
            more = ", and more if clusters are few" if selecting else ""
            text = f"{text[:-1]}{more} (people, then clusters):"
        yield Passage(text, rows)

    @property
    def _advised(self) -> Size:
        return self._found.auto if self._found.design == "auto" else self._found.rct

    def _effect(self, value: float, digits: int = 3) -> str:
        return roughly(self._scale * value, digits)

    def _in_units(self, *values: float, digits: int = 3, se: float = 0) -> str:
        text = _with_error(", ".join(self._effect(v, digits) for v in values), self._scale * se)
        one = not se and [rounded(self._scale * value, digits) for value in values] == [1]
        return text if self._assumed.sd else f"{text} point" if one else f"{text} points"

    def _question(self) -> str:
        found = self._found
        given = found.auto if found.leads_with == BEST else found.rct
        amount = (
            f"a budget of {money(given.budget)}" if given.budget else f"{given.n or 0:,} people"
        )
        budget = f"{amount} can" if given.budget else amount
        several, target = len(found.arms) > 2, found.target or 0
        aim = {
            "effects": "find each effect" if several else "find the effect",
            "targeting": "show that ranking people helps",
            "policy": f"earn {roughly(100 * target)}% of the best policy's gain",
            "groups": f"know each person's effect to about {self._in_units(target)}",
            BEST: f"pick an arm within {self._in_units(found.rct.effect or 0)} of the best",
        }[found.leads_with]
        if found.leads_with == "policy" and found.measure == "power":
            aim = "show that a policy beats one arm for all"
        level = f"{100 * found.level:g}% level"
        terms = f"{100 * target:g}% power, {level}"
        terms = f" ({terms})" if found.measure == "power" else ", on average"
        terms = f" ({level})" if found.leads_with == BEST else terms
        unit = "" if self._assumed.sd else ", in points,"
        also = f" and show that {guardrails_hold(found)}" if self._assumed.guardrails else ""
        if found.guardrail_target is None:
            aim += also
        elif found.solved_for == "n":
            terms += f"{',' * (terms[-1] != ')')}{also} ({100 * found.guardrail_target:g}% power)"
        if found.solved_for == "n":
            most = ", at most," if found.auto.expected else ""
            return f"{'Budget' if self._priced else 'People'} needed{most} to {aim}{terms}:"
        if found.solved_for == "effect" and found.leads_with == BEST:
            return f"Margin{unit} to within which {budget} pick the best arm{terms}:"
        if found.solved_for == "effect":
            aim = "find" if found.leads_with == "effects" else aim
            link = "that" if found.leads_with == "effects" else "at which"
            if also and found.leads_with == "effects":
                terms = f", while showing that {guardrails_hold(found)}{terms}"
            return f"Smallest effect{unit} {link} {budget} {aim}{terms}:"
        return {
            "power": f"Chance that {budget} {aim} ({level}):",
            "share": f"Share of the best policy's gain that {budget} earn, on average:",
            "error": f"Typical error in a person's effect{unit or ','} from {amount}:",
        }[found.measure]

    def _table(self) -> list[list[str]]:
        rows, scenarios = [["If the features", "rct", "auto"]], self._found.scenarios
        for name, sizes in scenarios.items():
            rows.append([_SCENARIOS[name], *(_with_error(*self._cell(s)) for s in sizes.values())])
        if not self._found.counts_on_features:
            return [row[1:] for row in rows]
        if len(scenarios) > 1:
            rows[1][0] += " (assumed)"
        return rows

    def _cell(self, size: Size) -> tuple[str, float]:
        """A figure and its simulation error."""
        if self._found.solved_for == "reached":
            return self._reached(size)
        if self._found.solved_for == "effect":
            if size.effect is None:
                return "none is large enough", 0
            return self._effect(size.effect), self._scale * size.effect_se
        if size.n is None:
            largest = self._found.at_most or Size()
            most = largest.budget or largest.n
            return f"over {money(most)}" if most else "too many", 0
        if size.budget:
            return money(size.budget), size.se and max(size.se, size.budget / 1000)
        return f"{size.n:,}", size.se and max(size.se, 1)

    def _reached(self, size: Size) -> tuple[str, float]:
        assert size.reached is not None
        if self._found.measure == "error":
            return self._effect(size.reached, 2), self._scale * size.reached_se
        if size.reached > 0.995:
            return "over 99%", 0
        return f"{size.reached:.0%}", size.reached_se and max(100 * size.reached_se, 1)

    def _levels(self) -> str:
        assumed, base = self._assumed, self._effect(self._assumed.base_rate, 4)
        level = f"a rate of {base}%"
        if assumed.sd:
            treated = f", or {roughly(assumed.treated_sd)} if treated" if assumed.treated_sd else ""
            level = f"a mean of {base} (sd {roughly(assumed.sd)}{treated})"
        if assumed.effects is None or self._found.leads_with == BEST:
            return f"Assumed: {level} without treatment."
        effect = f"an average effect of {self._in_units(assumed.effects[0])}"
        if len({rounded(self._scale * each) for each in assumed.effects}) > 1:
            effect = f"average effects of {self._in_units(*assumed.effects)}"
        if assumed.effect_from_past and assumed.variation != "past":
            effect += ", a little under what the past measured"
        return f"Assumed: {level}, and {effect}."

    def _variation(self) -> Iterator[str]:
        assumed = self._assumed
        if assumed.past_rows:
            yield f"In the past, features explained {assumed.explained:.0%} of the outcome."
        if assumed.segment_share:
            share = assumed.segment_share
            own = max(assumed.effects, key=abs) / share if assumed.effects else None
            size = "" if own is None else f", of {self._in_units(own)}"
            yield f"Only the {roughly(100 * share, 2)}% with {assumed.segment} have one{size}."
        elif assumed.fifths and self._found.leads_with != "effects":
            faint = max(map(abs, assumed.fifths)) / 1000
            least, most = (self._effect(e if abs(e) > faint else 0, 2) for e in assumed.fifths)
            it = "it" if assumed.effects else "the effect"
            source = {"past": "By the past", "truth": "By your columns"}.get(
                assumed.variation or "", f"In the scenario {assumed.variation!r}, a guess"
            )
            yield f"{source}, {it} runs from {least} in the bottom quintile to {most} in the top."

    def _advice(self) -> str:
        found = self._found
        errors = (self._cell(size)[1] for row in found.scenarios.values() for size in row.values())
        has_table = found.counts_on_features or (found.leads_with, found.solved_for) == (
            BEST,
            "reached",
        )
        noise = " ± is simulation error." if (has_table or self._priced) and any(errors) else ""
        if found.at_most is not None:
            return self._shortage(found.at_most) + noise
        if (design := found.design) is None and self._lacks_guardrails(found.rct):
            return "The guardrails need more people, however large the effect. Raise `budget`."
        if design is None:
            return "No effect that is possible is large enough. Raise `budget`."
        size = found.stopping_early or self._advised
        if size.expected and not found.stopping_early and found.leads_with != BEST:
            return f"Run {design} without stopping early.{noise}"
        batches = " + ".join(map(money, size.batches))
        which = "with `spend`" if self._priced else "of"
        how = f"in batches {which} {batches}" if len(size.batches) > 1 else "in one batch"
        if size.expected and size.batches[_MOST_BATCHES:]:
            first = ", ".join(map(money, size.batches[:3]))
            amounts = f"{first}, … {money(size.batches[-1])}"
            amounts = f"{which} {amounts}" if self._priced else f"({amounts})"
            how = f"in up to {len(size.batches)} batches {amounts}"
        how += ", until the rule says stop" if size.expected else ""
        if found.assumed.clusters and size.batches[1:]:
            noise = f" Batches take whole clusters, so give the last all that is left.{noise}"
        rounding = 0 if found.measure == "error" else 0.005
        gap = ((size.reached or 0) - (found.target or 0)) * (-1 if found.measure == "error" else 1)
        misses = found.solved_for == "reached" and gap < -max(2 * size.reached_se, rounding)
        if misses or (size.guardrail_power or 1) < (found.guardrail_target or 0) - 0.01:
            return f"That misses the target, so raise `budget`, or else run {design} {how}.{noise}"
        return f"Run {design} {how}.{noise}"

    def _lacks_guardrails(self, size: Size) -> bool:
        return bool(size.alone and size.alone[self._found.outcome].effect)

    def _shortage(self, most: Size) -> str:
        found = self._found
        opening = f"The population is too small. All its {found.population:,} people"
        if most.clusters:
            everybody = f"All its {clusters_of(most, found)}, with {most.n:,} people,"
            opening = f"The population has too few clusters. {everybody}"
        if most.n != found.population:
            opening = f"No larger size is simulated. {most.n:,} people"
        if most.budget:
            opening += f", in a balanced trial that costs {money(most.budget)},"
        if most.guardrail_power is not None:
            power = chance(most.guardrail_power)
            holding = f"show that {guardrails_hold(found)} with a power of {power}."
            if most.reached is None:
                return f"{opening} {holding}"
            return f"{self._shortage(replace(most, guardrail_power=None))} They {holding}"
        reached = _with_error(*self._reached(most))
        error = self._in_units(most.reached or 0, digits=2, se=most.reached_se)
        result = {
            "power": f"give a power of {reached}",
            "share": f"earn a share of {reached}",
            "error": f"leave an error of {error}",
        }[found.measure]
        if most.effect is None:
            return f"{opening} {result}."
        effect = self._in_units(most.effect, se=most.effect_se)
        return f"{opening} {result}, and are enough if the effect is {effect}."


def _with_error(text: str, se: float) -> str:
    return f"{text} ± {roughly(se, 1)}" if se else text

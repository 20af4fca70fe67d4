"""A policy as one JSON file. It holds what was fitted, and no row or seed of a study."""

import hashlib
import json
from dataclasses import asdict, dataclass, replace
from typing import Any

from raydesign.analysis.scores import FittedPolicy
from raydesign.analysis.sparing import Restriction, Sparing
from raydesign.checks.features import profiles_of
from raydesign.checks.profile import Profile
from raydesign.columns.encoding import Encoding, Feature
from raydesign.columns.terms import Condition
from raydesign.core.errors import RaydesignError
from raydesign.core.files import LocalPath, local_path, replacing
from raydesign.core.formats import require_format
from raydesign.core.version import __version__
from raydesign.findings.rule import Branch
from raydesign.learners.fitting import FittedUplift
from raydesign.learners.saving import from_data, to_data
from raydesign.spec.study import StudySpec
from raydesign.tables.options import ReadOptions

FORMAT = 1
_KIND = "raydesign policy"
_OF_SPEC = ("outcome_type", "lower_is_better")
_MOST_BYTES = 200_000_000


def _checksum(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


@dataclass(frozen=True)
class SavedPolicy:
    fitted: FittedPolicy
    branches: tuple[Branch, ...]
    """Of the rule, if there is one."""
    read: ReadOptions

    def save(self, path: LocalPath) -> None:
        fitted, spec = self.fitted, self.fitted.spec
        content = {
            **{key: getattr(spec, key) for key in _OF_SPEC},
            "rationing": fitted.rationing,
            "arms": spec.labels,
            "arm_costs": spec.costs.each,
            "advised_arm": fitted.arm,
            "spend": fitted.spend,
            "rule": list(map(asdict, self.branches)),
            "id_column": fitted.id_column,
            "missing": self.read.missing,
            "not_missing": self.read.not_missing,
            "features": [each.stored() for each in fitted.encoding.features],
            "profiles": list(map(asdict, fitted.profiles)),
            **_stored(fitted.gains),
        }
        if sparing := fitted.sparing:
            content["closed_arms"] = sparing.closed
            content["restrictions"] = [
                {"arms": each.arms, "limit": each.limit, **_stored(each.harm)}
                for each in sparing.restrictions
            ]
        whole = {"kind": _KIND, "format": FORMAT, "version": __version__}
        whole |= {"sha256": _checksum(content), "policy": content}
        with replacing(path, "policy", _is_untouched) as partial:
            partial.write_text(json.dumps(whole, allow_nan=False), encoding="ascii")

    @staticmethod
    def load(path: LocalPath) -> "SavedPolicy":
        whole = _read(path)
        try:
            require_format(f"The policy {path}", whole["format"], FORMAT)
            if whole["sha256"] != _checksum(whole["policy"]):
                raise ValueError("it fails its checksum")
            return _restored(whole["policy"])
        except (AttributeError, KeyError, TypeError, ValueError) as error:
            raise RaydesignError(
                f"The policy {path} is damaged, or was edited ({error!s:.80}). Save it again."
            ) from error


def _stored(fitted: FittedUplift) -> dict[str, Any]:
    largest, model = to_data(fitted.largest), to_data(fitted.model)
    return {"learner": fitted.learner, "largest_effect": largest, "model": model}


def _read(path: LocalPath) -> dict[str, Any]:
    whole = None
    try:
        if not (file := local_path(path)).is_dir() and file.stat().st_size < _MOST_BYTES:
            whole = json.loads(file.read_bytes())
    except OSError as error:
        raise RaydesignError(f"Cannot read the policy {path}: {error.strerror}.") from error
    except (ValueError, RecursionError):
        pass
    if not isinstance(whole, dict) or whole.get("kind") != _KIND:
        raise RaydesignError(
            f"{path} is not a saved policy, or is cut short. `analyze` saves one, with `policy`."
        )
    return whole


def _is_untouched(path: LocalPath) -> bool:
    try:
        whole = _read(path)
    except RaydesignError:
        return False
    as_saved = list(whole) == ["kind", "format", "version", "sha256", "policy"]
    return as_saved and whole["sha256"] == _checksum(whole["policy"])


def _restored(content: dict[str, Any]) -> SavedPolicy:
    stated = {key: content[key] for key in (*_OF_SPEC, "arms", "arm_costs")}
    spec = StudySpec(**stated, seed=content.get("seed", 0))  # Earlier policies ration by it.
    encoding = Encoding(tuple(map(Feature.from_stored, content["features"])))

    def model(stored: dict[str, Any]) -> FittedUplift:
        own, largest = (from_data(stored[k], encoding.width) for k in ("model", "largest_effect"))
        return FittedUplift(stored["learner"], own, len(spec.labels), largest)

    if "profiles" in content:
        profiles = tuple(Profile(**each) for each in content["profiles"])
    else:  # As of one row, so that only new labels are judged.
        profiles = profiles_of(encoding, from_data(content["feature_means"], encoding.width)[None])
    gains, sparing = model(content), None
    if "restrictions" in content:
        each = (
            Restriction(model(r), r["limit"], tuple(r["arms"])) for r in content["restrictions"]
        )
        sparing = Sparing(len(spec.labels) - 1, tuple(content["closed_arms"]), tuple(each))
    advice = content["advised_arm"], content["spend"]
    branches = tuple(
        Branch(**each | {"when": tuple(Condition(**one) for one in each["when"])})
        for each in content["rule"]
    )
    read = ReadOptions(missing=content["missing"], not_missing=content["not_missing"])
    fitted = FittedPolicy(spec, content["id_column"], encoding, profiles, gains, *advice)
    fitted = replace(fitted, saved_rationing=content.get("rationing"), sparing=sparing)
    return SavedPolicy(fitted, branches, read)

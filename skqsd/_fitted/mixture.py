from collections.abc import Hashable, Mapping, Sequence
from dataclasses import field, replace
from typing import Any

import numpy as np

from .._laws.mixture import MixedPaths, mixture, shares_of
from .._laws.paths import PathLaw, Sampling
from .._rows.store import Inputs, Rows
from .._utils.lazy import cached_property
from .._utils.notices import Action, Finding
from .base import Composite, Fitted
from .filtered import Filtered


class Mixture(Composite):
    """A weighted mixture of fits. A member of weight 0 is kept up to date, but not used."""

    weights: np.ndarray
    predicts: str = "mean"  # or "variance"
    # What the members were compared by.
    criteria: Mapping[str, np.ndarray] = field(default_factory=dict)
    # The name of each member that was left out, and why.
    failures: list[tuple[str, str]] = field(default_factory=list)

    @cached_property
    def members(self) -> dict[Any, Fitted]:
        pairs = zip(self.parts.items(), self.weights, strict=True)
        return {name: part for (name, part), weight in pairs if weight}

    @property
    def shares(self) -> np.ndarray:
        return self.weights[self.weights > 0]

    @property
    def main(self) -> Fitted:
        return next(iter(self.members.values()))

    def filter(self, rows: Rows) -> Filtered:
        own = [member.filter(rows) for member in self.members.values()]
        scored = np.where(
            np.isnan([part.scored for part in own]).any(axis=0), np.nan, own[0].scored
        )
        law = mixture([part.law for part in own], self.shares)
        return Filtered(law, own[0].observed, scored, self.predicts, guard=own[0].guard)

    def ahead(self, future: Rows, sampling: Sampling) -> PathLaw:
        if len(self.members) == 1:
            return self.main.ahead(future, sampling)
        counts = zip(self.members.values(), shares_of(sampling.n_paths, self.shares), strict=True)
        sampling = sampling._replace(in_all=sampling.in_all or sampling.n_paths)
        laws = [
            member.ahead(future, sampling._replace(n_paths=n, seed=(*sampling.seed, k + 1)))
            for k, (member, n) in enumerate(counts)
        ]
        return MixedPaths(laws, self.shares)

    @property
    def kin(self) -> Hashable:
        theirs = tuple(member.kin for member in self.members.values())
        return None if None in theirs else (tuple(self.members), theirs, self.shares.tobytes())

    def together(self, fits: Sequence[Any]) -> Any:
        members = self.members.items()
        parts = {n: own.together([fit.parts[n] for fit in fits]) for n, own in members}
        return replace(self, parts=parts, weights=self.shares)

    @property
    def findings(self) -> tuple[Finding, ...]:
        """The members' findings without duplicates, followed by those of the mixture."""
        having: dict[str, tuple[Finding, list[str]]] = {}
        for name, part in self.parts.items():
            for found in part.findings:
                if found.code.action is not Action.DISTRUST:  # reported apart, if all members fail
                    having.setdefault(found.text, (found, []))[1].append(name)
        theirs = (
            found._replace(text=f"In {', '.join(names)}: {found.text}")
            if len(names) < len(self.parts)
            else found
            for found, names in having.values()
        )
        return (*theirs, *self.own_findings)

    @cached_property
    def inputs(self) -> Inputs:
        needed = Inputs.of_all(member.inputs for member in self.members.values())
        every = Inputs.of_all(part.inputs for part in self.parts.values())
        idle = (j for j in every.lags if j not in needed.lags)
        return every._replace(lags=needed.lags, beside=(*every.beside, *idle))

    @property
    def models(self) -> list[tuple[float, Any]]:
        pairs = zip(self.shares, self.members.values(), strict=True)
        return [(share * own, model) for share, member in pairs for own, model in member.models]

    @property
    def outputs(self) -> list[str]:
        return [self.predicts]

    @property
    def params(self) -> Mapping[str, float]:
        members = self.members.items()
        return {f"{name}__{key}": x for name, own in members for key, x in own.params.items()}

    @property
    def record(self) -> Mapping[str, float]:
        """The members' weights, as their parameters may differ from window to window."""
        weights = dict(zip(self.parts, self.weights.tolist(), strict=True))
        weights |= {name: 0.0 for name, _ in self.failures}
        return {f"weight_{name}": weight for name, weight in weights.items()}

    def used(self, training: Rows) -> np.ndarray:
        return np.logical_and.reduce([member.used(training) for member in self.members.values()])

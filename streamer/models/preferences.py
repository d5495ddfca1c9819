"""Which model, and which side of each trait, the data prefers now. A book is a group of one."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np

from filters.evaluation.contests import Contests, leads_of
from filters.evaluation.trait_filters import SIDES
from filters.numerics.arrays import Array
from filters.traits import OF_FILTERS, OF_MODELS, Trait
from streamer.catalogue import entry
from streamer.published.records import TraitEntry

WARM_UP_DAYS = 120  # a model's first scores mostly judge its prior
MODEL = "model"  # the scope of a shift between two models
_CLEAR = 0.9
_CLEAR_AT_FIRST = 0.95  # from even odds, luck reaches a level sooner than against a former side
_REDRAWS = 2 / 252  # a day, times `false_alarm_years`


class Turn(NamedTuple):
    """One side has displaced another. It is a shift if hindsight shows a change; see `evidence_for`."""

    scope: str
    former: str
    to: str
    sides: Array  # (pairs, 2): the columns of the former side, and of the new one
    after: int  # the day on which the side before the former was named; 0 if the former was the first
    probability: float


@dataclass
class PreferenceState:
    """The contests, and what has been named for each trait and last among the models: -1 for nothing."""

    contests: Contests
    named: Array
    named_on: Array  # (traits + 1, 2): when the side before it was, and when it was


class Preferences:
    """Holds a contest for each trait and for each pair of models.

    A day's scores come in `columns`: the models', the joint ones of those that read the legs, and the `SIDES`.
    """

    def __init__(self, names: Sequence[str], false_alarm_years: float) -> None:
        self.names = list(names)
        self._joint = [index for index, name in enumerate(names) if entry(name).reads == "legs"]
        self.columns = [*names, *(names[index] for index in self._joint), *SIDES]
        first_side = len(self.columns) - len(SIDES)
        pairs = {trait: np.add(trait.pairs(SIDES), first_side).tolist() for trait in OF_FILTERS}
        pairs |= {trait: list(map(self._jointly, own)) for trait in OF_MODELS if (own := trait.pairs(names))}
        self.traits: list[Trait] = list(pairs)
        duels = list(combinations(range(len(names)), 2))
        self._duels = np.array(duels, np.int64).reshape(-1, 2).T
        self._sides = _padded([*pairs.values(), *([duel] for duel in duels)])
        lines = np.array([entry(name).carrier or name for name in names], str)
        self._rivals = lines[:, None] != lines  # a carrier and its corrections may never be told apart
        self.state = PreferenceState(
            Contests.of(len(self._sides), _REDRAWS / false_alarm_years),
            np.full(len(self.traits) + 1, -1),
            np.zeros((len(self.traits) + 1, 2), int),
        )

    def _jointly(self, pair: tuple[int, int]) -> Sequence[int]:
        """Models of the legs are compared on all the legs."""
        if not set(pair) <= set(self._joint):
            return pair
        return [len(self.names) + self._joint.index(model) for model in pair]

    def in_columns(self, own: Array, joint: Array, sides: Sequence[float] | Array) -> Array:
        return np.concatenate([own, joint[self._joint], sides])

    @property
    def preferred(self) -> str | None:
        return self.names[named] if (named := int(self.state.named[-1])) >= 0 else None

    def entries(self) -> dict[str, TraitEntry]:
        """Of the traits that have had any evidence."""
        state = self.state
        numbers = (state.contests.probabilities.tolist(), state.contests.log_bayes_factors.tolist())
        return {
            trait.name: TraitEntry(
                of=trait.codes[1],
                against=trait.codes[0],
                probability=round(probability, 4),
                log_bayes_factor=round(bayes_factor, 3),
                preferred=trait.codes[named] if named >= 0 else None,
            )
            for trait, named, probability, bayes_factor in zip(
                self.traits, state.named.tolist(), *numbers, strict=False
            )
            if not math.isnan(bayes_factor)
        }

    def update(self, day: int, log_scores: Array) -> list[Turn]:
        """Take a day's (books, columns), with NaN for those that are absent or warming up."""
        self.state.contests.update(leads_of(log_scores, self._sides))
        probabilities = self.state.contests.probabilities
        count = len(self.traits)
        turns = [self._of_trait(day, *item) for item in enumerate(probabilities[:count].tolist())]
        running = np.count_nonzero(~np.isnan(log_scores[:, : len(self.names)]), axis=0) > 0
        return list(filter(None, [*turns, self._of_models(day, probabilities[count:], running)]))

    def _name(self, day: int, place: int, side: int) -> tuple[int, int]:
        """Returns what was named before, and when the one before that was."""
        state = self.state
        before = int(state.named[place]), int(state.named_on[place, 0])
        state.named[place] = side
        state.named_on[place] = state.named_on[place, 1], day
        return before

    def _of_trait(self, day: int, place: int, probability: float) -> Turn | None:
        side = int(probability > 0.5)
        chance = max(probability, 1 - probability)
        named = self.state.named[place]
        if side == named or chance < (_CLEAR if named >= 0 else _CLEAR_AT_FIRST):
            return None
        former, after = self._name(day, place, side)
        if former < 0:
            return None
        trait = self.traits[place]
        sides = self._sides[place][:, [former, side]]
        return Turn(trait.name, trait.codes[former], trait.codes[side], sides[sides[:, 0] >= 0], after, chance)

    def _of_models(self, day: int, probabilities: Array, running: Array) -> Turn | None:
        """The first must clearly beat all its rivals. The next must clearly beat the one before it."""
        beats = np.zeros((len(self.names), len(self.names)))
        first, second = self._duels
        beats[second, first] = probabilities
        beats[first, second] = 1 - probabilities
        if (incumbent := self.state.named[-1]) >= 0:
            candidates = running & (beats[:, incumbent] >= _CLEAR)
        else:
            clear = (beats >= _CLEAR_AT_FIRST) & running
            candidates = running & clear.any(axis=1) & (clear >= (self._rivals & running)).all(axis=1)
        if not candidates.any():
            return None
        best = int(np.argmax(candidates * (beats @ running)))
        former, after = self._name(day, -1, best)
        if former < 0:
            return None
        sides = np.array([[former, best]])
        return Turn(MODEL, self.names[former], self.names[best], sides, after, float(beats[best, former]))


def after_warm_up(log_scores: Array, scored_before: Array | int = 0) -> Array:
    """One book's (days, columns), without each column's first scores."""
    return np.where(scored_before + np.cumsum(~np.isnan(log_scores), axis=0) > WARM_UP_DAYS, log_scores, np.nan)


def _padded(contests: Sequence[Sequence[Sequence[int]]]) -> Array:
    sides = np.full((len(contests), max(map(len, contests)), 2), -1)
    for own, pairs in zip(sides, contests, strict=True):
        own[: len(pairs)] = pairs
    return sides

"""What a group concludes from its members' scores, one day at a time."""

import datetime as dt
from collections.abc import Iterable, Sequence
from copy import deepcopy

import numpy as np

from filters.evaluation.common_days import CommonDays
from filters.numerics.arrays import Array
from streamer.catalogue import entry, select
from streamer.engine.group.member import Member
from streamer.models.preferences import WARM_UP_DAYS, Preferences, PreferenceState
from streamer.models.shifts import shift_notices
from streamer.published.records import GroupRecord, GroupStanding
from streamer.settings import Settings

EvidenceState = tuple[PreferenceState, CommonDays]


def _models_of(group: str, settings: Settings) -> list[str]:
    """Those with a density that any member may run."""
    configured = (settings.bank(book) for book in settings.portfolio if group in settings.groups_of(book))
    banks = [settings.bank(group), settings.bank(group, on_gross=True), *configured]
    return [name for name in select([name for bank in banks for name in bank]) if entry(name).density]


class GroupEvidence:
    """A function of the members' days so far, in the order of their names."""

    def __init__(self, group: str, settings: Settings) -> None:
        self._group = group
        self._settings = settings
        self.preferences = Preferences(_models_of(group, settings), settings.false_alarm_years)
        self._common_days = CommonDays.among(len(self.preferences.names))

    def save(self) -> EvidenceState:
        return deepcopy((self.preferences.state, self._common_days))

    def load(self, state: EvidenceState) -> None:
        self.preferences.state, self._common_days = deepcopy(state)

    def step(self, day: int, members: Iterable[Member], with_record: bool) -> GroupRecord | None:
        """There is none either unless some member published the day."""
        begun = [member for member in members if member.days and member.days[0] <= day]
        present = [(member, position) for member in begun if (position := member.position_of(day)) is not None]
        log_scores, errors, _ = np.stack([member.numbers_at(position) for member, position in present], axis=1)
        is_counted = ~np.isnan(log_scores).all(axis=1)
        counted = log_scores[is_counted].astype(np.float64)
        turns = self.preferences.update(day, counted)
        self._compare(day, counted[:, : len(self.preferences.names)])
        if not (with_record and any(member.published_at(position) for member, position in present)):
            return None
        histories = [member.history_through(day) for member in begun] if turns else []
        notices = shift_notices(turns, histories, self.preferences, self._settings.levels[0], unit=None)
        is_new = np.array([position < WARM_UP_DAYS for _, position in present])  # its first days have no score at all
        young = int(np.count_nonzero((is_new | ~np.isnan(errors).all(axis=1)) & ~is_counted))
        record = self._record(dt.date.fromordinal(day), len(counted), young, len(begun) - len(counted) - young)
        record.alerts = [notice.addressed(record.book, record.date) for notice in notices]
        return record

    def _compare(self, day: int, log_scores: Array) -> None:
        """The models that most members run, on the members that run them all."""
        is_scored = ~np.isnan(log_scores)
        is_common = 2 * is_scored.sum(axis=0) > len(log_scores)
        whole = log_scores[is_scored[:, is_common].all(axis=1)]
        if is_common.any() and len(whole):
            pooled = self.preferences.state.contests.worth(len(whole)) * whole.mean(axis=0)
            self._common_days.update(day, np.where(is_common, pooled, np.nan))

    def _record(self, date: dt.date, members: int, young: int, absent: int) -> GroupRecord:
        names = self.preferences.names
        probabilities = self._common_days.probabilities(names)
        totals = dict(zip(names, self._common_days.totals.tolist(), strict=True))
        reference = self._reference(list(probabilities))
        record = GroupRecord(
            book=self._group,
            date=date,
            members=members,
            young=young,
            absent=absent,
            worth=round(self.preferences.state.contests.worth(members), 2),
            preferred=self.preferences.preferred,
            leader=max(probabilities, key=probabilities.__getitem__, default=None),
            reference=reference,
            warming_up=not probabilities,
            traits=self.preferences.entries(),
            models={
                name: GroupStanding(round(totals[name] - totals[reference or name], 3), round(probability, 9))
                for name, probability in probabilities.items()
            },
            alerts=[],
        )
        if probabilities:
            record.compared_since = dt.date.fromordinal(self._common_days.since)
        return record

    def _reference(self, compared: Sequence[str]) -> str | None:
        return self._settings.reference if self._settings.reference in compared else next(iter(compared), None)

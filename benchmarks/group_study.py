"""What one group of 206 US stocks says over 2000-2014, and when."""

import datetime as dt

from msgspec.structs import replace

from benchmarks.common import in_parallel, publish, rows_by_symbol, table
from benchmarks.training import BARS
from filters.traits import TRAITS
from streamer.engine.group.group import Group
from streamer.market.messages import DailyPrice
from streamer.series.events import Scored
from streamer.series.rows.table import Run, key_of_scores, member_in
from streamer.settings import Settings
from streamer.workers.replay import open_session, replay

# The members make no forecasts, which spares most of the time and changes no score.
SETTINGS = Settings(group={"US": "*"}, particles=2048, publish_from=dt.date.max)


def scores_of(rows):
    prices = [DailyPrice.model_validate({name: value for name, value in row.items() if value}) for row in rows]
    with open_session(SETTINGS) as session:
        runs = [run for done in replay(session, prices) for result in done.results for run in result.outbox.runs]
    scored = [row for run in runs if member_in(run.symbol) for row in run.rows]
    published = [replace(row, groups=("US",)) if isinstance(row, Scored) else row for row in scored]
    return Run(key_of_scores(prices[0].symbol, False), 0, published)


def records_of(runs):
    group = Group("US", SETTINGS, [])
    group.read(runs)
    group.stop_waiting(None, quiet=True)
    while date := group.next_date():
        group.step(date)
    return group.collect().records


def publish_study(records):
    traits = list(records[-1].traits)
    years = {record.date.year: record for record in records}
    rows = [
        [year, *(f"{record.traits[name].probability:.2f}" for name in traits), record.preferred or "", record.worth]
        for year, record in years.items()
    ]
    shifts = [
        [alert.date, f"{alert.former} to {alert.to}", " to ".join(map(str, alert.since_range)), alert.log_bayes_factor]
        for record in records
        for alert in record.alerts
    ]
    first = {
        name: next((own for own in records if name in own.traits and own.traits[name].preferred), None)
        for name in traits
    }
    named = [f"`{own.traits[name].preferred}` on {own.date}" for name, own in first.items() if own]
    publish(
        "group-study",
        f"The first namings: {', '.join(named)}. The probabilities at the end of each year:",
        table(["year", *(TRAITS[name].titles[1] for name in traits), "preferred model", "worth, in books"], rows),
        table(["alert", "shift", "the change came", "log Bayes factor"], shifts) if shifts else "There is no shift.",
    )


def main():
    publish_study(records_of(in_parallel(scores_of, rows_by_symbol(BARS).values())))


if __name__ == "__main__":
    main()

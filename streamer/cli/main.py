"""The `volstream` command. Each command imports what it needs, so that `--help` answers at once."""

import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from streamer.cli.options import (
    ENGINE,
    FILES,
    HOLDINGS,
    OUTPUT,
    READER,
    STRESSES,
    TLS,
    Files,
    date_range,
    iso_date,
    with_settings,
)
from streamer.garbage import collect_less_often

if TYPE_CHECKING:
    from streamer.settings import Settings

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"volstream {version('volstream')}")
        raise typer.Exit


@app.callback(invoke_without_command=True)
def _root(
    context: typer.Context,
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Live predictive densities, Bayes factors and Value-at-Risk from a price feed."""
    if context.invoked_subcommand is None:
        print(context.get_help())


_OUT_HELP = (
    "Write the records here, as its ending says: .jsonl, .jsonl.gz, .parquet, .csv or .xlsx. - is standard output."
)
Out = Annotated[Path | None, typer.Option(metavar="FILE.jsonl", help=_OUT_HELP)]


@app.command()
@with_settings("models", "particles", "seed", "workers", "listen")
def demo(
    settings: "Settings",
    out: Out = None,
    html: Annotated[Path, typer.Option(metavar="FILE", help="Where to write the report.")] = Path(
        "volstream-demo.html"
    ),
    serve: Annotated[
        bool, typer.Option("--serve", help="Play the history, and then a simulated session, on the live page instead.")
    ] = False,
    pace: Annotated[float, typer.Option(min=0, metavar="SECONDS", help="With --serve, the time for each day.")] = 0.7,
    as_prices: Annotated[bool, typer.Option("--prices", help="Only print the prices, as input messages.")] = False,
) -> None:
    """Real zloty rates through March 2020: three assets, their portfolio and a firm; and a made-up group."""
    from streamer.cli import demo

    if as_prices:
        demo.print_prices()
    elif serve:
        demo.serve_demo(settings, pace)
    else:
        demo.run_demo(settings, out, html)


@app.command()
def sample(folder: Annotated[Path, typer.Argument(metavar="[FOLDER]", help="Where to write them.")] = Path()) -> None:
    """Write the demo's data as prices.csv, positions.csv and stocks.csv, to try the other commands on."""
    from streamer.cli.sample import write_sample

    write_sample(folder)


@app.command()
@with_settings("bootstrap", "state", "listen", *TLS, "live_skip", "group", "total", *STRESSES, *ENGINE, *OUTPUT)
def run(settings: "Settings") -> None:
    """The daemon: prices in from Kafka, forecasts and alerts out."""
    import asyncio

    from streamer.logs import log_everything

    log_everything()  # first, since an import may warn
    from streamer.kafka import daemon

    asyncio.run(daemon.run(settings))


@app.command()
@with_settings(
    "state", "positions", *HOLDINGS, "live", "fail_over_limit", "group", "total", *STRESSES, *ENGINE, *OUTPUT, *READER
)
def replay(settings: "Settings", files: Files, out: Out = None) -> None:
    """The same engine over files. It exits with 3 if a book's latest figures are incomplete."""
    from streamer.cli.replay import replay_files

    raise typer.Exit(replay_files(files, settings, out))


def _repeated(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=f"{text} May be repeated.", show_default=False)


@app.command()
@with_settings("state", "positions", *HOLDINGS, "fail_over_limit", "total", *ENGINE, *READER, as_last_run=True)
def risk(
    settings: "Settings",
    files: Annotated[list[Path] | None, FILES] = None,
    level: Annotated[str, typer.Option(metavar="P", help="The tail probability of VaR and ES.")] = "0.01",
    since: Annotated[str | None, typer.Option(metavar="DATE", help="Explain the change in VaR since then.")] = None,
    stress: Annotated[list[str] | None, _repeated("FROM:TO", "A window of history, by dates or by name.")] = None,
    shock: Annotated[list[str] | None, _repeated("SPY=-20", "Moves of symbols, labels or currencies.")] = None,
    others_still: Annotated[bool, typer.Option("--others-still", help="In a shock, nothing else moves.")] = False,
    trade: Annotated[list[str] | None, _repeated("IBM=-100", "Try these changes in quantity.")] = None,
    hedge: Annotated[list[str] | None, _repeated("A,B", "Find the quantities of these that lower ES most.")] = None,
    book: Annotated[str | None, typer.Option(metavar="NAME", help="The book that trades or hedges.")] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write it as .json, .csv or .xlsx. - prints the JSON.")
    ] = None,
) -> None:
    """Today's risk on one screen, from files or from --state, which it does not change."""
    from streamer.cli.risk import run_risk
    from streamer.report.risk_request import RiskRequest

    figures = {"level": level, "since": since, "stress": stress, "shock": shock, "others_still": others_still}
    request = RiskRequest.of(figures | {"trade": trade, "hedge": hedge, "book": book})
    raise typer.Exit(run_risk(files or [], settings, request, out))


@app.command()
@with_settings("bootstrap", "config", "symbols", "positions", *HOLDINGS, *READER)
def feed(
    settings: "Settings",
    files: Annotated[list[Path] | None, FILES] = None,
    pause: Annotated[float, typer.Option(min=0, metavar="SECONDS", help="Wait this long after each date.")] = 0.0,
) -> None:
    """Publish files to the input topics."""
    import asyncio

    from streamer.cli.terminal import progress_bar, tell
    from streamer.errors import UserError
    from streamer.kafka import feed as kafka
    from streamer.logs import configure_logs
    from streamer.market.files.positions import dated, read_holdings
    from streamer.market.files.reader import read_prices, symbols_in
    from streamer.report.wording import counted
    from streamer.text import some
    from streamer.workers.replay import with_series_of

    if not (files or settings.positions or settings.trades):
        raise UserError("there is nothing to feed; give price files, --positions FILE or --trades FILE")
    configure_logs()
    positions = read_holdings(settings, tell)
    settings = with_series_of(positions, settings)
    prices = read_prices(files, settings, tell, with_marks=True) if files else []
    positions = dated(positions, prices, tell)
    with progress_bar("feeding", len(prices) + len(positions)) as bar:
        asyncio.run(kafka.feed(prices, settings, bar.advance, pause, positions))
    fed = counted(len(prices), "price") + f" and {len(positions):,} messages of positions" * bool(positions)
    tell(f"fed {fed}" + f", for {some(symbols_in(prices))}" * bool(prices))


@app.command()
@with_settings("config", "symbols", *READER)
def prices(settings: "Settings", files: Files) -> None:
    """Print what files hold, as input messages, oldest first."""
    from streamer.cli.terminal import tell
    from streamer.market.files.prices.columns import json_lines
    from streamer.market.files.reader import read_prices

    sys.stdout.buffer.writelines(json_lines(read_prices(files, settings, tell)))


@app.command()
@with_settings("config", "currency", *HOLDINGS, "timezone", "date_order", "decimal", "encoding")
def positions(
    settings: "Settings",
    file: Annotated[Path | None, typer.Argument(metavar="[FILE]", help="Holdings, or a folder of them.")] = None,
) -> None:
    """Print what a file of holdings or of --trades holds, as input messages, oldest first."""
    from streamer.cli.terminal import tell
    from streamer.errors import UserError
    from streamer.market.files.positions import json_lines, read_holdings

    if not (file or settings.trades):
        raise UserError("there is nothing to read; give a file of holdings, or --trades FILE")
    sys.stdout.buffer.writelines(json_lines(read_holdings(settings.model_copy(update={"positions": file}), tell), tell))


First = Annotated[str | None, typer.Option("--from", metavar="DATE", help="The first day to use.")]
Last = Annotated[str | None, typer.Option("--to", metavar="DATE", help="The last day to use.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON instead of tables.")]


@app.command()
@with_settings(*ENGINE, *READER)
def fit(
    settings: "Settings",
    files: Files,
    first: First = None,
    last: Last = None,
    draws: Annotated[int, typer.Option(min=20, max=100_000, metavar="N", help="Kept from each chain.")] = 500,
    out: Annotated[Path | None, typer.Option(metavar="FILE.nc", help="Save the posterior draws for ArviZ.")] = None,
    as_json: AsJson = False,
    html: Annotated[Path | None, typer.Option(metavar="FILE", help="Write a self-contained page with charts.")] = None,
    paths: Annotated[
        Path | None, typer.Option(metavar="FILE.csv", help="Save the volatilities, correlations and factors by day.")
    ] = None,
) -> None:
    """One full posterior or maximum-likelihood fit, with diagnostics."""
    from streamer.cli.fit import run_fit
    from streamer.cli.terminal import refuse_overwrite, tell
    from streamer.market.files.reader import read_prices

    dates = date_range(first, last)
    for flag, path in {"--out": out, "--html": html, "--paths": paths}.items():
        refuse_overwrite(flag, path, files)
    run_fit(list(read_prices(files, settings, tell)), settings, draws, dates, out, html, paths, as_json)


def _listed(text: str) -> list[str]:
    return [item.strip() for item in text.split(",") if item.strip()]


@app.command()
def report(
    file: Annotated[Path, typer.Argument(metavar="FILE.jsonl", help="Records, as `replay --out` writes them.")],
    first: First = None,
    last: Last = None,
    horizon: Annotated[int, typer.Option(min=1, metavar="DAYS", help="Which forecasts to judge.")] = 1,
    proxy: Annotated[
        Literal["squared", "realized"], typer.Option(help="What variance forecasts are compared with.")
    ] = "squared",
    html: Annotated[Path | None, typer.Option(metavar="FILE", help="Write a self-contained page with charts.")] = None,
    csv: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the figures for a spreadsheet.")] = None,
    as_json: AsJson = False,
    live: Annotated[Path | None, typer.Option(metavar="FILE.jsonl", help="Live updates to backtest as well.")] = None,
    symbols: Annotated[str, typer.Option(metavar="A,B", help="Only these books, by name or glob.")] = "",
    split: Annotated[str, typer.Option(metavar="DATE,DATE", help="Also compare the periods that these begin.")] = "",
    exceptions: Annotated[
        bool, typer.Option("--exceptions", help="List each breach of VaR instead, as it was first published.")
    ] = False,
) -> None:
    """Each book's risk in plain words, with comparison and backtest tables."""
    from streamer.cli.report import run_exceptions, run_report
    from streamer.errors import UserError
    from streamer.report.series import Question

    splits = tuple(sorted({iso_date("--split", text) for text in _listed(split)}))
    question = Question(*date_range(first, last), horizon, proxy, splits)
    if not exceptions:
        run_report(file, question, html, csv, as_json, live, _listed(symbols))
        return
    for flag, is_given in {"--html": html, "--live": live, "--split": split, "--proxy": proxy != "squared"}.items():
        if is_given:
            raise UserError(f"{flag} does not go with --exceptions")
    run_exceptions(file, question, csv, as_json, _listed(symbols))


@app.command()
@with_settings("bootstrap", "config")
def backup(
    settings: "Settings", file: Annotated[Path, typer.Argument(metavar="FILE", help="Where to write it.")]
) -> None:
    """Copy a deployment's history to a file. The daemons may go on running."""
    from streamer.cli.cluster import run_backup

    run_backup(settings, file)


@app.command()
@with_settings("bootstrap", "config")
def restore(
    settings: "Settings",
    sources: Annotated[list[Path], typer.Argument(metavar="FILE | DIR...", help="A backup, or state folders.")],
    partial: Annotated[
        bool, typer.Option("--partial", help="Go on although the folders lack some partitions.")
    ] = False,
) -> None:
    """Fill an empty journal topic from a backup, or from state folders."""
    from streamer.cli.cluster import run_restore

    run_restore(settings, sources, partial)


Names = Annotated[list[str], typer.Argument(metavar="BOOK...", help="Symbols or portfolios.")]


@app.command()
@with_settings("bootstrap", "config")
def books(settings: "Settings", as_json: AsJson = False) -> None:
    """A deployment's books: running, quarantined or retired."""
    from streamer.cli.cluster import list_books

    list_books(settings, as_json)


@app.command()
@with_settings("bootstrap", "config")
def alerts(
    settings: "Settings",
    follow: Annotated[bool, typer.Option("--follow", help="Go on printing new ones, until Ctrl-C.")] = False,
    as_json: AsJson = False,
) -> None:
    """A deployment's alerts, oldest first."""
    from streamer.cli.cluster import list_alerts

    list_alerts(settings, follow, as_json)


@app.command()
@with_settings("bootstrap", "config")
def retire(settings: "Settings", names: Names) -> None:
    """Stop these books' records, alerts and metrics. Their history and input are kept."""
    from streamer.cli.cluster import run_command

    run_command(settings, "retire", names)


@app.command()
@with_settings("bootstrap", "config")
def release(settings: "Settings", names: Names) -> None:
    """Let quarantined or retired books run again, and catch up."""
    from streamer.cli.cluster import run_command

    run_command(settings, "release", names)


@app.command("compile")
@with_settings("config", "models")
def compile_(settings: "Settings") -> None:
    """Compile the kernels now rather than on first use."""
    from streamer.cli.compile import compile_kernels

    compile_kernels(settings)


@app.command()
def models() -> None:
    """The catalogue, and the models that installed packages have registered."""
    from filters.catalogue import CATALOGUE, DEFAULT_MODELS, DEFAULT_WITH_MANY_LEGS, select
    from streamer import catalogue

    default = select([*DEFAULT_MODELS, *DEFAULT_WITH_MANY_LEGS])
    print(f"{'id':<17}{'default':<9}{'runs on':<27}description")
    for name in [*CATALOGUE, *catalogue.installed()]:
        try:
            entry = catalogue.entry(name)
        except ValueError as error:
            print(f"{name:<16} {'no':<9}{'nothing':<27}{error}")
            continue
        needs = "+".join({"realized_variance": "RV", "dividend_yield": "yield"}[need] for need in entry.needs)
        on_any = f"assets with {needs}" if needs else "assets, portfolios"
        books = {"legs": "portfolios of fixed legs", "gains": "portfolios", "series": on_any}[entry.reads]
        print(f"{name:<16} {'yes' if name in default else 'no':<9}{books:<27}{entry.title}")


def main() -> None:
    # Threads in BLAS would fight the workers for the cores, and can change the order of a sum.
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ[name] = "1"
    collect_less_often()
    try:
        status = app(standalone_mode=False)
        sys.stdout.flush()
        sys.exit(status or 0)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(0)
    except MemoryError:  # told below, once the error has let go of what filled it
        message = "there is not enough memory for this input; split it, or choose --symbols"
    except Exception as error:
        from streamer.errors import UserError

        if not isinstance(error, UserError) and not hasattr(error, "format_message"):
            raise
        message = str(error) if isinstance(error, UserError) else error.format_message()
    print("volstream:", *message.splitlines(), file=sys.stderr)
    sys.exit(2)

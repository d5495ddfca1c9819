"""`volstream fit`."""

import math
import sys
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path

import msgspec
import numpy as np

from filters.evaluation.convergence import effective_size, r_hat
from filters.model import Fit, Observation
from streamer import limits
from streamer.cli.tables import print_table
from streamer.cli.terminal import progress_bar, tell, write_file
from streamer.errors import UserError
from streamer.market.messages import Message
from streamer.models.framing import Framing
from streamer.models.lineup import Lineup
from streamer.models.observer import Observer
from streamer.report import fits
from streamer.report.page import fit_page
from streamer.report.sample import sample_figures
from streamer.report.series import Figures
from streamer.settings import Settings
from streamer.settings.accounts import Portfolio
from streamer.storage.draws import check_draws_can_be_saved, save_draws
from streamer.text import some
from streamer.workers.session import InProcess, Session

_QUANTILES = (0.025, 0.5, 0.975)
_DOUBTFUL_R_HAT = 1.05


def _observations(
    messages: Sequence[Message], settings: Settings, first: str, last: str
) -> Iterator[tuple[str, list[Observation]]]:
    """For each book that has a model to fit."""
    driver = InProcess(settings)
    session = Session(settings, driver)
    for refusal in session.accept(messages, quiet=True).refusals:
        tell(f"rejected {refusal.message.decode()}: {refusal.reason}")
    symbols = dict.fromkeys(message.symbol for message in messages)
    books = dict.fromkeys(book for symbol in symbols for book in settings.books_of(symbol))
    if contracts := [name for name in symbols if not settings.books_of(name) and settings.any_terms(name).is_contract]:
        tell(f"a contract is fitted only if --symbols names it, so these are left out: {some(contracts)}")
    for book in filter(settings.bank, books):
        days, obstacle = driver.final_days(book)
        days = [day for day in days if first <= day.date.isoformat() <= last]
        for notice in filter(None, [*(notice for day in days for notice in day.notices), obstacle]):
            tell(f"{book}: {notice.alert.message}")
        observer = Observer(settings)
        yield book, [observation for day in days if (observation := observer.see(day))]


def _with_framing(fit: Fit, scale: float, left_out: int) -> Fit:
    """Says what the model was shown. Its likelihood is turned back to the data's units, and its parameters are not."""
    details = dict(fit.details)
    if left_out:
        details["unchanged_days_left_out"] = left_out
    if scale == 1:
        return replace(fit, details=details)
    details["returns_divided_by"] = scale
    jacobian = fit.days * math.log(scale)
    bands = {quantity: band * scale if quantity.of == "volatility" else band for quantity, band in fit.bands.items()}
    if "orders" in details:
        details["orders"] = [own | {"log_likelihood": own["log_likelihood"] - jacobian} for own in details["orders"]]
        details["log_likelihood_by_order"] = {str(own["order"]): own["log_likelihood"] for own in details["orders"]}
    if "log_evidence" in details:
        details["log_evidence"] -= jacobian
    log_likelihood = fit.log_likelihood and fit.log_likelihood - jacobian
    return replace(fit, details=details, log_likelihood=log_likelihood, bands=bands)


def _summary(fit: Fit) -> Figures:
    parameters: Figures = {
        name: {"estimate": value, "standard_error": error} for name, (value, error) in fit.estimates.items()
    }
    for name, draws in fit.draws.items():
        quantiles = dict(zip(map(repr, _QUANTILES), np.quantile(draws, _QUANTILES).tolist(), strict=True))
        moments = {"mean": float(draws.mean(dtype=np.float64)), "sd": float(draws.std(dtype=np.float64))}
        parameters[name] = moments | {"quantiles": quantiles, "r_hat": r_hat(draws), "ess": effective_size(draws)}
    summary = {"days": fit.days, **fit.details}
    if fit.log_likelihood is not None:
        deviance, count = -2 * fit.log_likelihood, len(fit.estimates)
        summary |= {
            "log_likelihood": fit.log_likelihood,
            "aic": deviance + 2 * count,
            "bic": deviance + math.log(fit.days) * count,
        }
    return summary | {"parameters": parameters}


def _with_implied_portfolio(messages: Sequence[Message], settings: Settings) -> Settings:
    """A multivariate model with no portfolio to fit is meant for all the symbols together."""
    symbols = list(dict.fromkeys(message.symbol for message in messages))
    if settings.portfolio or any(map(settings.bank, symbols)):
        return settings
    if len(symbols) > limits.LEGS:
        raise UserError(f"{len(symbols)} symbols are too many for one portfolio; choose some with --symbols")
    return settings.model_copy(update={"portfolio": {"all symbols": Portfolio.model_validate(symbols)}})


def _fits(
    messages: Sequence[Message], settings: Settings, draws: int, first: str, last: str
) -> Iterator[tuple[Figures, Fit]]:
    for book, observations in _observations(messages, settings, first, last):
        lineup = Lineup.of(book, settings)
        framing = Framing(lineup.in_points)
        sample = sample_figures(book, observations, messages, settings, first, last)
        days = []
        for observation in observations:
            days.append(framing.see(observation))
            framing.learn(days[-1])
        for name in lineup.names:
            usable = framing.usable(name, days)
            started = time.process_time()
            try:
                if len(usable) < 3:
                    raise ValueError("the prices hold too few days with the inputs that it needs")
                with progress_bar(f"{name} on {book}", 0) as bar, np.errstate(all="ignore"):
                    fit = lineup.build(name, settings).fit(
                        usable, draws, lambda done, total: bar.show(bar.label, done, total)
                    )
            except (ValueError, ArithmeticError) as error:
                tell(f"{name} cannot be fitted to {book}: {error}")
            else:
                fit = _with_framing(fit, framing.scale_of(name), sum(framing.hides(name, day) for day in days))
                head = {"book": book, "model": name, "cpu_seconds": time.process_time() - started}
                yield head | _summary(fit) | {"sample": sample}, fit


def run_fit(
    messages: Sequence[Message],
    settings: Settings,
    draws: int,
    dates: tuple[str, str],
    out: Path | None,
    html: Path | None,
    paths: Path | None,
    as_json: bool,
) -> None:
    if settings.models == Settings().models:
        raise UserError("name the model to fit with --models; `volstream models` lists them")
    if out is not None:
        check_draws_can_be_saved()
    fitted: list[tuple[Figures, Fit]] = []
    for summary, fit in _fits(messages, _with_implied_portfolio(messages, settings), draws, *dates):
        if as_json:
            sys.stdout.buffer.write(msgspec.json.encode(summary) + b"\n")
        else:
            is_new_book = not fitted or fitted[-1][0]["book"] != summary["book"]
            for table in chain(fits.sample_tables(summary) if is_new_book else (), fits.fit_tables(summary)):
                print_table(*table)
            print(*fits.remarks(summary), sep="\n")
        if doubtful := [name for name, p in summary["parameters"].items() if p.get("r_hat", 0) > _DOUBTFUL_R_HAT]:
            tell(f"the chains disagree about {', '.join(doubtful)} (R-hat above {_DOUBTFUL_R_HAT}); try more --draws")
        fitted.append((summary, fit if out else replace(fit, draws={})))
    if not fitted:
        raise UserError("nothing could be fitted")
    if html is not None:
        write_file(html, fit_page(fits.sections(fitted)))
    if out is not None:
        save_draws(out, {(own["book"], own["model"]): fit.draws for own, fit in fitted if fit.draws})
        tell(f"draws written to {out}")
    if paths is not None:
        write_file(paths, fits.paths_as_csv(fitted))

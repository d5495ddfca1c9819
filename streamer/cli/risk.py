"""`volstream risk`."""

import sys
from collections.abc import Sequence
from pathlib import Path

from streamer.cli.replay import INCOMPLETE, OVER_LIMIT, read_input, replaying, sources_of, tell_refusals
from streamer.cli.risk_screen import print_risk
from streamer.cli.terminal import refuse_overwrite, tell, write_file
from streamer.errors import UserError
from streamer.published.limit_uses import passed
from streamer.published.risk import RiskReport
from streamer.report.risk import risk_report
from streamer.report.risk_files import RISK_WRITERS, as_json
from streamer.report.risk_request import RiskRequest, settings_for
from streamer.settings import Settings
from streamer.text import some_lines

_PIPE = Path("-")


def run_risk(files: Sequence[Path], settings: Settings, request: RiskRequest, out: Path | None) -> int:
    """Returns the exit status."""
    if not (files or settings.state):
        raise UserError("there is nothing to go by; give price files and --positions FILE, or --state DIR")
    _check_out(out, files, settings)
    report = _report(files, settings, request)
    if out == _PIPE:
        sys.stdout.buffer.write(as_json(report))
    else:
        print_risk(report)
        sys.stdout.flush()
    if out and out != _PIPE:
        write_file(out, RISK_WRITERS[out.suffix.lower()](report))
    books = report.books.values()
    if settings.fail_over_limit and any(passed(risk.limits) for risk in books):
        return OVER_LIMIT
    return INCOMPLETE if any(risk.incomplete for risk in books) else 0


def _check_out(out: Path | None, files: Sequence[Path], settings: Settings) -> None:
    if out is None or out == _PIPE:
        return
    if out.suffix.lower() not in RISK_WRITERS:
        raise UserError(f"--out cannot write {out.name}; end it in {', '.join(RISK_WRITERS)}")
    refuse_overwrite("--out", out, sources_of(files, settings))
    if settings.state and out.resolve().is_relative_to(settings.state.resolve()):
        raise UserError("--out would change the state folder; write it elsewhere")


def _report(files: Sequence[Path], settings: Settings, request: RiskRequest) -> RiskReport:
    with settings_for(request, settings, bool(files or settings.positions or settings.trades)) as own:
        given = read_input(files, own)
        with replaying(given) as run:
            report = risk_report(run.session, request, may_fork=True)
    tell_refusals(run.tally)
    tell(*some_lines(run.session.unmatched()))
    return report

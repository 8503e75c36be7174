"""The report as one page, which needs no other file and runs no script."""

from collections.abc import Iterable, Iterator, Sequence
from importlib.resources import files
from typing import NamedTuple, Self

from sensorfuse import Episode, __version__
from sensorfuse.spec import DEFAULT_CHANNEL
from sensorfuse_app.report.chart import chart
from sensorfuse_app.report.findings import Finding, Report
from sensorfuse_app.report.markup import Markup, joined, tag
from sensorfuse_app.wording import figure

POLICY = "default-src 'none'; style-src 'unsafe-inline'"
MOST_DETAILED = 50  # sessions, on the page for all
_MOST_CHARTS, _MOST_EPISODES = 6, 200
_NONE = "–"
_METHOD = (
    "Completeness is the share of readings that came, at the sensor's usual interval. Offset is its mean departure "
    "from the estimate, without rejected readings. Noise is the standard deviation that has been learned by now. "
    "An error that all sensors share cannot be seen."
)


class Overview(NamedTuple):
    """A session's part in the page for all, which is small enough to keep for each."""

    name: str
    attention: Sequence[Finding]
    cells: Sequence[str]
    details: Markup | None = None

    @classmethod
    def of(cls, report: Report, *, detailed: bool) -> Self:
        words, sensors = report.wording, report.sensors.values()
        span = [
            _NONE if not report.tally.rows else words.moment(time) for time in (report.tally.start, report.tally.end)
        ]
        ranges = [
            f"{figure(it['min'])} to {words.value(it['max'], name)}"
            for name, it in report.estimates.items()
            if name in _plotted(report)[:2] and it["min"] is not None and it["max"] is not None
        ]
        cells = [
            *span,
            "; ".join(ranges) or _NONE,
            _percent(min((it["completeness"] for it in sensors), default=0.0)),
            f"{sum(it['faults'] for it in sensors):,}",
            _length(report, sum(it["seconds"] for it in report.alarms.values())),
        ]
        article = tag("article", tag("h2", report.name), *_sections(report, "h3"), id=report.name) if detailed else None
        return cls(report.name, report.attention, cells, article)

    @classmethod
    def unreadable(cls, name: str, cause: str) -> Self:
        return cls(name, [Finding("fault", "", True, f"It cannot be read: {cause}")], [_NONE] * 6)


def session_page(report: Report) -> bytes:
    return _page(f"Sensor report: {report.name}", tag("article", tag("h1", report.name), *_sections(report, "h2")))


def fleet_page(sessions: Sequence[Overview], following: str | None) -> bytes:
    def name(session: Overview) -> Markup:
        return tag("b", tag("a", session.name, href=f"#{session.name}") if session.details else session.name)

    troubled = sum(bool(session.attention) for session in sessions)
    findings = sorted(
        ((it, session) for session in sessions for it in session.attention), key=lambda it: not it[0].open
    )
    headings = ["Session", "From", "To", "Estimate", "Least complete", "Faults", "In alarm"]
    count = f"{troubled:,} of {len(sessions):,} need{'s' * (troubled == 1)} attention."
    overview = tag(
        "section",
        tag("h1", "All sessions"),
        tag("p", count, f" The next ones are at {following}" if following else "", class_="note"),
        tag("h2", "Needs attention"),
        _attention([[name(session), *_finding(it)] for it, session in findings]),
        tag("h2", "Sessions"),
        _table(headings, [[name(session), *session.cells] for session in sessions], figures=range(3, 7)),
    )
    return _page("Sensor report: all sessions", overview, *(session.details for session in sessions if session.details))


def _page(title: str, *body: Markup) -> bytes:
    head = Markup(
        '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{POLICY}">'
    )
    style = tag("style", Markup(files(__package__).joinpath("page.css").read_text("utf-8")))
    footer = tag("footer", f"{_METHOD} Made by sensorfuse {__version__}.")
    page = tag("html", tag("head", head, tag("title", title), style), tag("body", *body, footer), lang="en")
    return f"<!doctype html>{page}".encode()


def _sections(report: Report, heading: str) -> Iterator[Markup]:
    tally, words = report.tally, report.wording
    span = f"{words.moment(tally.start)} to {words.moment(tally.end)}, {tally.rows:,} row{'s' * (tally.rows != 1)}"
    yield tag("p", span if tally.rows else "There are no rows in this span.", class_="note")
    yield joined(tag(heading, "Needs attention"), _attention(list(map(_finding, report.attention))))
    yield from (chart(report, name) for name in _plotted(report)[:_MOST_CHARTS])
    if report.sensors:
        headings = ["Sensor", "Channel", "Readings", "Complete", "Silent", "At fault", "Offset", "Noise"]
        yield joined(tag(heading, "Sensors"), _table(headings, _sensor_rows(report), figures=range(2, 8)))
    if report.alarms:
        headings = ["Alarm", "Limits", "Raised", "In alarm", "Of the span"]
        yield joined(tag(heading, "Alarms"), _table(headings, _alarm_rows(report), figures=range(2, 5)))
    if report.episodes:
        rows = [_episode_row(report, one) for one in report.episodes[-_MOST_EPISODES:]]
        yield tag(heading, "Episodes")
        if len(rows) < len(report.episodes):
            yield tag("p", f"The last {len(rows)} of {len(report.episodes):,}.", class_="note")
        yield _table(["Kind", "What", "Sensor", "Channel", "Start", "End", "Lasted", "Peak"], rows, figures=range(6, 8))


def _plotted(report: Report) -> list[str]:
    """What alarms watch and sensors read. The other states of a model are left out, unless there is nothing else."""
    watched = [alarm.channel for alarm in report.tally.spec.alarms.values()]
    wanted = dict.fromkeys([*watched, *(channel for _, channel in report.tally.readings)])
    return [name for name in wanted if name in report.estimates] or list(report.estimates)


def _attention(rows: Sequence[Sequence[str]]) -> Markup:
    return _table([], rows) if rows else tag("p", "Nothing does.")


def _finding(finding: Finding) -> list[str]:
    return [tag("b", finding.name), _badge(finding.kind, finding.open), finding.text]


def _badge(kind: str, is_open: bool) -> Markup:
    return tag("mark", f"{kind}, open" if is_open else kind, class_=f"{kind} open" if is_open else kind)


def _sensor_rows(report: Report) -> Iterator[list[str]]:
    value = report.wording.value
    for name, sensor in report.sensors.items():
        lengths = [_length(report, sensor[field]) for field in ("silent_seconds", "fault_seconds")]
        own = [f"{sensor['readings']:,}", _percent(sensor["completeness"]), *lengths]
        for place, (channel, found) in enumerate(sensor["channels"].items() or [(None, {})]):
            offset, noise = found.get("offset"), found.get("noise")
            sized = [
                _NONE if offset is None else "+" * (offset > 0) + value(offset, channel, 2),
                _NONE if noise is None else value(noise, channel, 2),
            ]
            yield [tag("b", name) if not place else "", _channel(channel), *([""] * 4 if place else own), *sized]


def _alarm_rows(report: Report) -> Iterator[list[str]]:
    words, span = report.wording, (report.tally.end - report.tally.start) or 1.0
    for name, figures in report.alarms.items():
        limits = "It has been removed"
        if alarm := report.tally.spec.alarms.get(name):
            channel = alarm.channel or next(iter(report.estimates), None)
            sides = (("below", alarm.below), ("above", alarm.above))
            limits = " or ".join(f"{side} {words.value(it, channel, 10)}" for side, it in sides if it is not None)
            limits = f"{alarm.channel or ''} {limits}" + (f" for {words.length(alarm.hold)}" if alarm.hold else "")
        seconds = figures["seconds"]
        yield [tag("b", name), limits, f"{figures['count']:,}", _length(report, seconds), _percent(seconds / span)]


def _episode_row(report: Report, one: Episode) -> list[str]:
    words, end = report.wording, one["end"]
    over = ["", ""] if end is None or one["kind"] == "change" else [words.moment(end), words.length(end - one["start"])]
    about = [one["name"], one["sensor"] or "", _channel(one["channel"])]
    return [_badge(one["kind"], end is None), *about, words.moment(one["start"]), *over, words.peak(one)]


def _table(headings: Sequence[str], given: Iterable[Sequence[str]], figures: range = range(0)) -> Markup:
    """Without the columns that are empty."""
    rows = list(given)
    filled = [place for place, column in enumerate(zip(*rows, strict=True)) if any(column)]

    def line(cells: Sequence[str], kind: str) -> Markup:
        return tag("tr", *(tag(kind, cells[at], class_="figure" if at in figures else None) for at in filled))

    head = [tag("thead", line(headings, "th"))] if headings else []
    return tag("div", tag("table", *head, tag("tbody", *(line(row, "td") for row in rows))), class_="wide")


def _channel(name: str | None) -> str:
    return "" if name is None or name == DEFAULT_CHANNEL else name


def _length(report: Report, length: float) -> str:
    return report.wording.length(length) if length else _NONE


def _percent(share: float) -> str:
    """Only all is 100%, and only none 0%."""
    return f"{share:.0%}" if share in (0, 1) else f"{min(max(share, 0.001), 0.999):.1%}"

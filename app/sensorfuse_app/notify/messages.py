"""What a message says."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from sensorfuse import Episode
from sensorfuse.spec import DEFAULT_CHANNEL
from sensorfuse_app.offline.text import printable
from sensorfuse_app.wording import SILENCE_ADVICE, Wording, advice, names, symptom


class Words(NamedTuple):
    title: str
    text: str  # it can stand alone


TRIAL = Words("sensorfuse: a trial", "This is a trial message from sensorfuse. Troubles will be told in the same way.")


def message(
    name: str, event: str, session: str | None, time: float, words: Words, episodes: Sequence[Mapping[str, Any]]
) -> dict[str, Any]:
    """The JSON that a webhook gets."""
    return {"id": name, "event": event, "session": session, "time": time, **words._asdict(), "episodes": episodes}


def begun(session: str, episodes: Sequence[Episode], wording: Wording) -> Words:
    """Only silences come several at once."""
    one, peak = episodes[0], wording.peak(episodes[0])
    since, name = wording.moment(max(it["start"] for it in episodes)), printable(one["name"])
    if one["kind"] == "alarm":
        what = printable(one["channel"] or "") if one["channel"] not in (None, DEFAULT_CHANNEL) else "the value"
        what += f" of sensor {printable(one['sensor'])}" if one["sensor"] else ""
        text = (
            f"Alarm “{name}” in {session}: {what} has been {wording.crossing(one)} since {since}, and reached {peak}."
        )
        return Words(f"{session}: {name}", text)
    who, several = _sensors(episodes)
    if one["kind"] == "silence":
        text = f"In {session}, {who} {'have' if several else 'has'} sent nothing since {since}. {SILENCE_ADVICE}."
        return Words(f"{session}: {who} {'are' if several else 'is'} silent", text)
    where = f" on {printable(one['channel'] or '')}" if one["channel"] not in (None, DEFAULT_CHANNEL) else ""
    off = f", and has been up to {peak} off" if peak else ""
    text = f"In {session}, {who} has been {name}{where} since {since}: it {symptom(name)}{off}. {advice(name)}."
    return Words(f"{session}: {who} is {name}", text)


def ended(session: str, episodes: Sequence[Episode], still_silent: Sequence[Episode], wording: Wording) -> Words:
    """An episode without an end was withdrawn."""
    one, ends = episodes[0], [it["end"] for it in episodes if it["end"] is not None]
    when = ": readings that came later have cleared it"
    if ends:
        length = max(it["end"] - it["start"] for it in episodes if it["end"] is not None)
        when = f" at {wording.moment(max(ends))}, after {wording.length(length)}"
    if one["kind"] == "alarm":
        name, peak = printable(one["name"]), f" It reached {wording.peak(one)}." if ends else ""
        return Words(f"{session}: {name} has ended", f"Alarm “{name}” in {session} ended{when}.{peak}")
    who, _ = _sensors(episodes)
    text = f"In {session}, the {one['kind']} of {who} ended{when}."
    if one["kind"] == "silence" and still_silent:
        text += f" Still silent: {_sensors(still_silent)[0]}."
    return Words(f"{session}: the {one['kind']} of {who} has ended", text)


def deleted(session: str) -> Words:
    return Words(f"{session} was deleted", f"The session {session} was deleted, so its troubles are watched no more.")


def _sensors(episodes: Sequence[Episode]) -> tuple[str, bool]:
    """And whether they are several."""
    sensors = sorted({one["sensor"] or "" for one in episodes})
    return f"sensor{'s' * (len(sensors) > 1)} {names(sensors)}", len(sensors) > 1

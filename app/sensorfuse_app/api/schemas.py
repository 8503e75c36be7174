"""What OpenAPI says of bodies and answers. A test holds the server to it."""

from typing import Any

from sensorfuse import Spec
from sensorfuse.health.episodes import KINDS
from sensorfuse.spec import LONGEST_NAME
from sensorfuse.status import ROW_STATUSES, SENSOR_STATUSES
from sensorfuse_app.api.batches import LONGEST_KEY
from sensorfuse_app.api.responses import JSON, PROBLEM
from sensorfuse_app.inputs.files import QUERY_OPTIONS
from sensorfuse_app.sessions.skips import REASONS

Schema = dict[str, Any]

_NUMBER: Schema = {"type": "number"}
_MAYBE_NUMBER: Schema = {"type": ["number", "null"]}
_COUNT: Schema = {"type": "integer", "minimum": 0}
_TEXT: Schema = {"type": "string"}
_MAYBE_TEXT: Schema = {"type": ["string", "null"]}
_NEXT: Schema = {"type": ["string", "null"], "description": "The path of the following page."}
_KEY: Schema = {"type": "string", "minLength": 1, "maxLength": LONGEST_KEY}
_PROBLEMS = {
    400: "The body cannot be parsed.",
    401: "The token is missing or wrong.",
    403: "The token may only read, or the call came from a foreign web page.",
    404: "There is no such session or sensor.",
    409: "The id is taken by a session with another spec, the change cannot be made in place, or it was deleted.",
    413: "The body or the batch is too large.",
    415: "The Content-Encoding is not gzip.",
    422: "A field is wrong or past a limit. Nothing was changed.",
    429: "The server has its greatest number of sessions.",
    503: "The store cannot be used now. Try again.",
}


def _ref(name: str) -> Schema:
    return {"$ref": f"#/components/schemas/{name}"}


def _list(item: Schema) -> Schema:
    return {"type": "array", "items": item}


def _one_or_list(item: Schema) -> Schema:
    return {"anyOf": [item, _list(item)]}


def _by_name(value: Schema) -> Schema:
    names = {"minLength": 1, "maxLength": LONGEST_NAME}
    return {"type": "object", "propertyNames": names, "additionalProperties": value}


def _object(required: Schema, optional: Schema | None = None) -> Schema:
    return {"type": "object", "required": list(required), "properties": required | (optional or {})}


def _rows(required: Schema, optional: Schema, *, one: bool = False) -> Schema:
    """A result's columns, or with `one`, a single row of them."""

    def column(item: Schema) -> Schema:
        return item if one else _list(item)

    numbers = _by_name(column(_MAYBE_NUMBER))
    band = {"estimate": numbers, "std": numbers}
    weights = {"weights": _by_name(numbers) | {"description": "By sensor, then channel."}}
    outputs = {
        "prediction": _object(band, weights),
        "smoothed": _object(band),
        "input_noise": _object(band),
        "local": _by_name(_object(band)),
        "covariance": _by_name(numbers) | {"description": "By one state, then another."},
        "flags": _by_name(_by_name(column({"enum": [1, 2, 3, 4, 9]}))) | {"description": "By sensor, then channel."},
    }
    always = {"time": column(_NUMBER), **band, **weights, "status": column({"enum": list(ROW_STATUSES)})}
    return _object(required | always, outputs | optional)


def _preview() -> Schema:
    names = {"kind": {"enum": ["reading", "std", "covariate", "control"]}, "name": _TEXT}
    names |= {"channel": {"type": ["string", "null"]}, "known": {"type": "boolean"}}
    fates = {"new": _COUNT, "unchanged": _COUNT, "replacing": _COUNT, "skipped": _by_name(_COUNT)}
    column = _object(names | fates, {"column": _TEXT, "read_as": _TEXT})
    span = {"timed": {"type": "boolean"}, "rows": _COUNT, "start": _MAYBE_NUMBER, "end": _MAYBE_NUMBER}
    return _object(span | {"columns": _list(column), "notes": _list(_TEXT)})


def _report() -> Schema:
    finding = {"kind": {"enum": list(KINDS)}, "name": _TEXT, "open": {"type": "boolean"}, "text": _TEXT}
    sensor = dict.fromkeys(("completeness", "fault_seconds", "silent_seconds"), _NUMBER)
    channels = _by_name(_object(dict.fromkeys(("offset", "noise"), _MAYBE_NUMBER)))
    return _object(
        {
            "id": _TEXT,
            "start": _NUMBER,
            "end": _NUMBER,
            "rows": _COUNT,
            "attention": _list(_object(finding)),
            "estimates": _by_name(_object(dict.fromkeys(("min", "mean", "max"), _MAYBE_NUMBER))),
            "sensors": _by_name(_object(sensor | {"readings": _COUNT, "faults": _COUNT, "channels": channels})),
            "alarms": _by_name(_object({"count": _COUNT, "seconds": _NUMBER})),
        }
    )


def components() -> Schema:
    spec = Spec.model_json_schema(ref_template="#/components/schemas/{model}")
    readings = _one_or_list({"type": ["number", "string", "null"]})
    place = {"epoch": _TEXT, "seq": _COUNT}
    summary = {"id": _TEXT, **place, "steps": _COUNT, "created": _NUMBER, "updated": _NUMBER}
    episodes = _list(_ref("Episode"))
    summary |= {"status": {"enum": [*ROW_STATUSES, None]}, "last_reading": _MAYBE_NUMBER, "troubles": episodes}
    skipped = _object({"sensor": _TEXT, "reason": {"enum": list(REASONS)}, "count": _COUNT})
    session = {
        "spec": _ref("Spec"),
        "timed": {"type": ["boolean", "null"]},
        "latest": {"anyOf": [_rows({}, {"received": _NUMBER}, one=True), {"type": "null"}]},
        "learned": {"type": "object", "description": "The model and each sensor's parameters, as a valid spec."},
        "events": _list(_ref("Event")),
        "skipped": _list(_object(skipped["properties"] | {"last": _NUMBER})),
    }
    by_sensor = _by_name({"anyOf": [readings, _by_name(readings)]})
    batch = {
        "readings": by_sensor,
        "std": by_sensor | {"description": "What each sensor states for its readings. A bare number holds for all."},
        "covariates": _by_name(readings)
        | {"description": "What affects the sensors. Each holds until its next value."},
        "time": _one_or_list({"type": ["number", "string"]}) | {"description": 'Unix seconds, ISO 8601 or "now".'},
        "control": _by_name(readings),
        "key": _KEY | {"description": "The same as the Idempotency-Key header."},
        "backfill": {"type": "boolean", "description": "The same as the query parameter."},
        "ref": {"description": "Echoed in the result."},
    }
    numbers = _by_name(_list(_MAYBE_NUMBER))
    closed = {"additionalProperties": False}
    parts: dict[str, Any] = spec.pop("$defs")
    return parts | {
        "Spec": spec,
        "Batch": _object({}, batch) | closed | {"anyOf": [{"required": ["readings"]}, {"required": ["covariates"]}]},
        "Recording": _object({}, batch | {"spec": _ref("Spec")}) | closed | {"required": ["readings"]},
        "Event": _object({"time": _NUMBER, "sensor": _TEXT, "status": {"enum": list(SENSOR_STATUSES)}}),
        "Episode": _object(
            {
                "kind": {"enum": list(KINDS)},
                **dict.fromkeys(("sensor", "channel"), _MAYBE_TEXT),
                "name": _TEXT | {"description": "A fault's gravest status, the alarm's name, or the kind of change."},
                **dict.fromkeys(("start", "detected"), _NUMBER),
                **dict.fromkeys(("end", "peak"), _MAYBE_NUMBER),
            }
        ),
        "Episodes": _object(place | {"episodes": episodes, "next": _NEXT}),
        "Report": _report(),
        "Reports": _object(
            {"sessions": _list({"anyOf": [_ref("Report"), _object({"id": _TEXT, "error": _TEXT})]}), "next": _NEXT}
        ),
        "Result": _rows(
            {"type": {"const": "result"}, **place, "skipped": _list(skipped), "events": _list(_ref("Event"))},
            {"episodes": episodes, "received": _NUMBER, "ref": {}},
        ),
        "Smoothed": _rows(
            {
                "skipped": _list(skipped),
                "events": _list(_ref("Event")),
                "episodes": episodes,
                "learned": session["learned"],
                "log_likelihood": _MAYBE_NUMBER,
                "residuals": _by_name(_by_name(_list(_MAYBE_NUMBER))),
            },
            {"ref": {}},
        ),
        "Estimates": _rows(
            place | {"next": _NEXT},
            {
                "received": _list(_NUMBER),
                "readings": _by_name(numbers),
                "stated_std": _by_name(numbers),
                "covariates": numbers,
                "control": numbers,
                "min": numbers,
                "max": numbers,
                "count": _list(_COUNT),
            },
        ),
        "Preview": _preview(),
        "Session": _object(summary | session),
        "Sessions": _object({"sessions": _list(_object(summary)), "next": _NEXT}),
        "Problem": _object({"type": _TEXT, "title": _TEXT, "status": _COUNT, "code": _TEXT, "detail": _TEXT}),
    }


def answer(description: str, name: str, media_type: str = JSON) -> Schema:
    return {"description": description, "content": {media_type: {"schema": _ref(name)}}}


def _operation(answers: Schema, *refusals: int, **rest: Any) -> Schema:
    statuses = sorted({401, 403, 422, 503, *refusals})
    problems = {str(status): answer(_PROBLEMS[status], "Problem", PROBLEM) for status in statuses}
    return {"responses": answers | problems, "security": [{"token": []}, {}], **rest}


def _query(name: str, schema: Schema, description: str) -> Schema:
    return {"name": name, "in": "query", "schema": schema, "description": description}


def _examples(schema: Schema, examples: Schema) -> Schema:
    return {"schema": schema, "examples": {name: {"value": value} for name, value in examples.items()}}


# Each example works on a new session, and those of a batch also one after another on the session `room`.
_SPECS = {
    "nothing to set": {"id": "room"},
    "a reference and a timeout": {"id": "air", "sensors": {"lab": {"reference": True}, "cheap": {"timeout": 300}}},
    "an alarm": {"id": "fridge", "alarms": {"too warm": {"above": 8, "for": 900}}},
    "an angle": {"id": "wind", "channels": {"direction": {"wrap": 360, "unit": "°"}}},
    "a thing that moves": {"id": "cart", "model": {"kind": "motion", "axes": ["x", "y"]}},
}
_BATCHES = {
    "one row": {"time": "now", "readings": {"a": 20.1, "b": 20.6}},
    "columns": {"time": [1700000000, 1700000001], "readings": {"a": [20.1, None], "b": [20.6, 20.5]}},
    "stated stds and a covariate": {
        "time": [1700000002, 1700000003],
        "readings": {"a": [20.2, 23.0], "b": [20.6, 20.7]},
        "std": {"a": [0.1, 3]},
        "covariates": {"rh": 81},
    },
    "channels": {"time": "2024-01-05T10:00:00Z", "readings": {"imu1": {"x": 0.1, "y": 0.4}, "imu2": {"x": 0.2}}},
}
_PATCHES = {"a longer lateness": {"lateness": 600}, "exclude a sensor": {"sensors": {"a": {"exclude": True}}}}
_RECORDING = {
    "spec": {"model": {"kind": "arma", "ar": [-1], "noise": 0.01}, "sensors": {"a": {"noise": 0.04}}},
    "readings": {"a": [20.1, None, 20.5]},
}
_TABLE = "time,a,b\n2024-01-05T10:00:00Z,20.1,20.6\n2024-01-05T10:00:01Z,20.2,20.5\n"

CREATE = _operation(
    {"201": answer("Created.", "Session"), "200": answer("It exists with the same spec.", "Session")},
    *(400, 409, 413, 415, 429),
    requestBody={"content": {JSON: _examples(_ref("Spec"), _SPECS)}},
)
_TABLE_OPTIONS = QUERY_OPTIONS | {
    "filename": "Its name, for messages, and for the sensor of a track that names none.",
    "rename": "Other names for its sensors, such as Probe 1=door,Probe 2=shelf.",
    "channel": "The channel of its readings, if it has just one.",
}
_SENT_FORMS = {JSON: _examples(_ref("Batch"), _BATCHES), "text/csv": _examples(_TEXT, {"a column a sensor": _TABLE})}
_SENDING = [
    _query("backfill", {"type": "boolean"}, "Also fuse readings older than `lateness`."),
    *(_query(name, _TEXT, f"For a table. {meaning}") for name, meaning in _TABLE_OPTIONS.items()),
]
MEASURE = _operation(
    {"200": answer("The batch's rows, and any later ones that it revised.", "Result")},
    *(400, 404, 409, 413, 415, 429),
    parameters=[
        {"name": "Idempotency-Key", "in": "header", "schema": _KEY, "description": "Makes a retry safe."},
        *_SENDING,
    ],
    requestBody={"required": True, "content": _SENT_FORMS},
)
PREVIEW = _operation(
    {"200": answer("What would become of the readings.", "Preview")},
    *(400, 404, 409, 413, 415),
    parameters=[_query("spec", _TEXT, "As JSON, the spec of a session that is yet to be created."), *_SENDING],
    requestBody={"required": True, "content": _SENT_FORMS},
)
SMOOTH = _operation(
    {"200": answer("Every row, estimated from all readings.", "Smoothed")},
    *(400, 413, 415),
    requestBody={"required": True, "content": {JSON: _examples(_ref("Recording"), {"a random walk": _RECORDING})}},
)
LIST = _operation({"200": answer("A page of sessions.", "Sessions")})
GET = _operation({"200": answer("The session.", "Session")}, 404, 409)
PATCH = _operation(
    {"200": answer("The session as it is now.", "Session")},
    *(400, 404, 409, 413, 415),
    requestBody={"required": True, "content": {JSON: _examples({"type": "object"}, _PATCHES)}},
)
RESET = _operation({"200": answer("The session as it is now.", "Session")}, 404, 409)
REMOVE = _operation({"204": {"description": "Removed."}}, 404, 409)
DELETE = _operation({"204": {"description": "Deleted."}}, 404)
ESTIMATES = _operation({"200": answer("A page of rows.", "Estimates")}, 404)
ESTIMATES["responses"]["200"]["content"]["text/csv"] = {"schema": _TEXT}
EPISODES = _operation({"200": answer("A page of episodes.", "Episodes")}, 404)
EPISODES["responses"]["200"]["content"]["text/csv"] = {"schema": _TEXT}
REPORT = _operation({"200": answer("The report.", "Report")}, 404, 409)
FLEET_REPORT = _operation({"200": answer("The report on a page of sessions.", "Reports")}, 409)
for _report_route in (REPORT, FLEET_REPORT):
    _report_route["responses"]["200"]["content"]["text/html"] = {"schema": _TEXT}
METRICS = _operation({})

"""The protocol as an AsyncAPI 3 document.

The JSON Schemas come from the message types, with the rules that a type cannot state added. They use only
what draft 7, which is AsyncAPI's dialect, shares with later drafts.
"""

from itertools import combinations
from typing import Any, get_args

import msgspec
from msgspec import UNSET, Struct

from admitd.core.errors import InputError
from admitd.core.events import EventType
from admitd.protocol import answers, requests
from admitd.protocol.errors import ErrorCode
from admitd.protocol.requests import JOB_FIELDS
from admitd.protocol.topics import DAEMONS, NAME_RULE, REQUEST_KINDS

Json = dict[str, Any]

_SCHEMAS = "#/components/schemas/"
_REASONS = ("no_room", "expired", "duplicate", "limit", "all_or_none", "reserved", "full", "risky", "paused")
_RETAINED = ("schedule", "status")
_ABOUT = (
    "Admission control for jobs with deadlines. Times are seconds. Repeat a request until it is answered: "
    "the same id with the same content gets the same answers again. Any message may arrive twice. "
    "A request that is wrong, or over the daemon's limits, is answered on `error`."
)
_CHANNELS = {
    "submit": ("A batch of jobs to decide.", ["Submit"]),
    "cancel": ("Jobs to give up.", ["Cancel"]),
    "report": ("A worker's report.", ["Report"]),
    "query": ("A question about the schedule or a job.", ["Query"]),
    "control": ("A pause or a resume.", ["Control"]),
    "decision": ("The answer to each batch.", ["Decision"]),
    "rank": ("Sent with each decision.", ["Rank"]),
    "certificate": ("Sent with each decision that has a no_room rejection.", ["Certificates"]),
    "reply": (
        "The answer to a cancel, a report, a control or a query.",
        ["CancelReply", "ReportReply", "ControlReply", "ScheduleReply", "JobReply", "StateReply"],
    ),
    "error": ("The answer to a request that was refused whole.", ["Error"]),
    "event": ("What happened to promises.", ["Events"]),
    "schedule": ("The head of the schedule, at most ten times a second.", ["Schedule"]),
    "status": ("A daemon's availability. `offline` is its will.", ["DaemonStatus"]),
}
_ANSWERED_BY = {
    "submit": ("decision", ["Decision"]),
    "cancel": ("reply", ["CancelReply"]),
    "report": ("reply", ["ReportReply"]),
    "control": ("reply", ["ControlReply"]),
    "query": ("reply", ["ScheduleReply", "JobReply", "StateReply"]),
}


def document(prefix: str, version: str) -> Json:
    """It describes the daemon, which receives requests and sends answers."""
    if set(prefix) & set("{}"):
        raise InputError(f"prefix: AsyncAPI reads the braces in {prefix!r} as a parameter; leave them out")
    schemas = _schemas()
    return {
        "asyncapi": "3.0.0",
        "info": {"title": "admitd", "version": version, "description": _ABOUT},
        "defaultContentType": "application/json",
        "servers": {
            "broker": {
                "host": "{address}",
                "protocol": "mqtt",
                "variables": {"address": {"default": "127.0.0.1:1883"}},
            }
        },
        "channels": {kind: _channel(prefix, kind) for kind in _CHANNELS},
        "operations": {kind: _operation(kind) for kind in _CHANNELS},
        "components": {
            "messages": {
                name: _message(name, schemas[name]) for _, names in _CHANNELS.values() for name in names
            },
            "schemas": schemas,
        },
    }


def _channel(prefix: str, kind: str) -> Json:
    description, names = _CHANNELS[kind]
    levels, parameter = (
        (f"{DAEMONS}/{{name}}", "name") if kind == "status" else (f"{{resource}}/{kind}", "resource")
    )
    return {
        "address": f"{prefix}/{levels}",
        "description": description,
        "parameters": {parameter: {"description": f"{NAME_RULE}."}},
        "messages": {name: {"$ref": f"#/components/messages/{name}"} for name in names},
    }


def _operation(kind: str) -> Json:
    operation = {
        "action": "receive" if kind in REQUEST_KINDS else "send",
        **_messages_on(kind, _CHANNELS[kind][1]),
        "bindings": {"mqtt": {"qos": 1, "retain": kind in _RETAINED, "bindingVersion": "0.2.0"}},
    }
    if kind in REQUEST_KINDS:
        operation["reply"] = _messages_on(*_ANSWERED_BY[kind])
    return operation


def _messages_on(kind: str, names: list[str]) -> Json:
    return {
        "channel": {"$ref": f"#/channels/{kind}"},
        "messages": [{"$ref": f"#/channels/{kind}/messages/{name}"} for name in names],
    }


def _message(name: str, schema: Json) -> Json:
    message = {"name": name, "summary": schema["description"], "payload": {"$ref": _SCHEMAS + name}}
    if "id" in schema["required"]:
        message["correlationId"] = {"location": "$message.payload#/id"}
    return message


def _schemas() -> Json:
    # msgspec cannot write a Raw as a default, so `data` is described as what it holds.
    job = _variant(requests.JobRequest, ("data", Any, UNSET))
    submit = _variant(requests.Submit, ("jobs", list[job]))  # type: ignore[valid-type]
    outgoing = [
        vars(answers)[name] for _, names in _CHANNELS.values() for name in names if name in vars(answers)
    ]
    roots = [submit, requests.Cancel, requests.Report, requests.Query, requests.Control, *outgoing]
    schemas = msgspec.json.schema_components(roots, ref_template=_SCHEMAS + "{name}")[1]
    _add_request_rules(schemas)
    _add_answer_rules(schemas)
    return schemas


def _variant(base: type[Struct], field: tuple[str, Any] | tuple[str, Any, Any]) -> type[Struct]:
    return msgspec.defstruct(base.__name__, [field], bases=(base,), namespace={"__doc__": base.__doc__})


def _add_request_rules(schemas: Json) -> None:
    unrestricted = {"detail"} | {  # A wait may be negative, and empty text counts as left out.
        name for name, field in JOB_FIELDS.items() if field.holds in ("wait", "text") and name != "id"
    }
    for name in ("Submit", "JobRequest", "Cancel", "Report", "Query", "Control"):
        properties = schemas[name]["properties"]
        for field, schema in properties.items():
            if field not in unrestricted:
                _forbid_empty_and_negative(schema)
            if field not in schemas[name]["required"] and schema.get("default") is not None:
                properties[field] = {"anyOf": [schema, {"type": "null"}]}
    job = schemas["JobRequest"]
    job["properties"]["data"] = {}
    for name, row in JOB_FIELDS.items():
        spelling = job["properties"][name].get("description", "")
        job["properties"][name]["description"] = f"{row.about} {spelling}".strip()
        if row.as_wait:
            job.setdefault("allOf", []).append({"not": _given(name, row.as_wait)})
    job["oneOf"] = [_given("deadline"), _given("due_in")]
    verdicts = ("finished", "failed", "returned")
    named = [{"allOf": [_true(flag), _given("worker")]} for flag in ("alive", "leave")]
    schemas["Report"]["anyOf"] = [_true("next"), *named, *map(_given, verdicts)]
    schemas["Report"]["not"] = {"anyOf": [_given(*pair) for pair in combinations(verdicts, 2)]}


def _forbid_empty_and_negative(schema: Json) -> None:
    """In a request, every text is an id or a time, and so is never empty; no time or value is negative."""
    if schema.get("type") == "string":
        schema["minLength"] = 1
    elif schema.get("type") == "number":
        schema["minimum"] = 0
    for part in schema.get("anyOf") or ([schema["items"]] if "items" in schema else []):
        _forbid_empty_and_negative(part)


def _given(*fields: str) -> Json:
    """A null counts as left out."""
    return {"required": list(fields), "properties": {field: {"not": {"type": "null"}} for field in fields}}


def _true(field: str) -> Json:
    return {"required": [field], "properties": {field: {"const": True}}}


def _add_answer_rules(schemas: Json) -> None:
    for schema in schemas.values():
        if "v" in schema["properties"]:
            schema["properties"]["v"]["const"] = answers.VERSION
    schemas["Rejection"]["properties"]["reason"]["enum"] = list(_REASONS)
    schemas["Event"]["properties"]["type"]["enum"] = list(get_args(EventType))
    schemas["Error"]["properties"]["code"]["enum"] = list(get_args(ErrorCode))
    schemas["Assignment"]["properties"]["data"] = {"description": "The job's data: any JSON, or null."}
    pair = {"type": "array", "items": {"type": "number"}, "minItems": 2, "maxItems": 2}
    for pairs in schemas["Calendar"]["properties"].values():
        pairs["items"] = pair  # The drafts spell a tuple differently.
    schemas["ControlReply"]["not"] = {"required": ["jobs"]}  # A page of a paused schedule has its fields too.
    schedule = schemas["Schedule"]
    asked = {"id": {"type": "string"}, "offset": {"type": "integer"}}
    schedule["properties"] = {
        name: part for name, part in schedule["properties"].items() if name not in asked
    }
    schedule["description"] = "The head of the EDF schedule. `count` and `work` cover every waiting job."
    schemas["ScheduleReply"] = schedule | {
        "title": "ScheduleReply",
        "description": "The reply to a query for a page of the schedule, whose first job is at `offset`.",
        "properties": schedule["properties"] | asked,
        "required": [*schedule["required"], *asked],
    }

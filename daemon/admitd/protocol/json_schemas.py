"""The JSON Schema of each message, for the AsyncAPI and OpenAPI documents.

They come from the message types, with the rules that a type cannot state added. They use only what
draft 7, which is AsyncAPI's dialect, shares with draft 2020-12, which is OpenAPI's.
"""

from itertools import combinations
from typing import Any, get_args

import msgspec
from msgspec import UNSET, Struct

from admitd.core.events import EventType
from admitd.protocol import answers, requests
from admitd.protocol.errors import ErrorCode
from admitd.protocol.requests import JOB_FIELDS

Json = dict[str, Any]

SCHEMAS = "#/components/schemas/"
ANSWERS = {  # The messages that can answer each kind of request, unless it is refused.
    "submit": ["Decision"],
    "cancel": ["CancelReply"],
    "report": ["ReportReply"],
    "control": ["ControlReply"],
    "query": ["ScheduleReply", "JobReply", "StateReply"],
}


def message_schemas() -> Json:
    # msgspec cannot write a Raw as a default, so `data` and `result` are described as what they hold.
    job = _variant(requests.JobRequest, ("data", Any, UNSET))
    submit = _variant(requests.Submit, ("jobs", list[job]))  # type: ignore[valid-type]
    report = _variant(requests.Report, ("result", Any, UNSET))
    outgoing = [vars(answers)[name] for names in ANSWERS.values() for name in names if name in vars(answers)]
    outgoing += [answers.Rank, answers.Certificates, answers.Error]
    outgoing += [answers.Events, answers.Schedule, answers.DaemonStatus]
    roots = [submit, requests.Cancel, report, requests.Query, requests.Control, *outgoing]
    schemas = msgspec.json.schema_components(roots, ref_template=SCHEMAS + "{name}")[1]
    _add_request_rules(schemas)
    _add_answer_rules(schemas)
    _respell_tuples(schemas)
    return schemas


def _respell_tuples(part: Any) -> None:
    """The drafts spell a tuple differently, so it becomes a list of that length."""
    if isinstance(part, dict):
        if members := part.pop("prefixItems", None):
            is_uniform = all(member == members[0] for member in members)
            part["items"] = members[0] if is_uniform else {"anyOf": members}
        part = list(part.values())
    for child in part if isinstance(part, list) else ():
        _respell_tuples(child)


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
    # Only a job that another comes after may have no deadline. A schema cannot compare their ids.
    schemas["Submit"]["anyOf"] = [
        {"properties": {"jobs": {"items": {"anyOf": [_given("deadline"), _given("due_in")]}}}},
        {"properties": {"jobs": {"contains": _given("after")}}},
    ]
    verdicts = ("finished", "failed", "returned")
    named = [{"allOf": [_true(flag), _given("worker")]} for flag in ("alive", "leave")]
    by_hand = [_given("started"), _given("job", "remaining")]
    schemas["Report"]["anyOf"] = [_true("next"), *named, *map(_given, verdicts), *by_hand]
    schemas["Control"]["anyOf"] = [_given(field) for field in ("pause", "set", "unset", "close", "open")]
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
    schemas["Rejection"]["properties"]["reason"]["enum"] = list(get_args(answers.Reason))
    schemas["Event"]["properties"]["type"]["enum"] = list(get_args(EventType))
    schemas["Error"]["properties"]["code"]["enum"] = list(get_args(ErrorCode))
    schemas["Assignment"]["properties"]["data"] = {"description": "The job's data: any JSON, or null."}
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

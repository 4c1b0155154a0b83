"""The protocol as an AsyncAPI 3 document."""

from admitd.core.errors import InputError
from admitd.protocol.json_schemas import ANSWERS, SCHEMAS, Json, message_schemas
from admitd.protocol.topics import DAEMONS, NAME_RULE, REQUEST_KINDS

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


def document(prefix: str, version: str) -> Json:
    """It describes the daemon, which receives requests and sends answers."""
    if set(prefix) & set("{}"):
        raise InputError(f"prefix: AsyncAPI reads the braces in {prefix!r} as a parameter; leave them out")
    schemas = message_schemas()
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
        operation["reply"] = _messages_on("decision" if kind == "submit" else "reply", ANSWERS[kind])
    return operation


def _messages_on(kind: str, names: list[str]) -> Json:
    return {
        "channel": {"$ref": f"#/channels/{kind}"},
        "messages": [{"$ref": f"#/channels/{kind}/messages/{name}"} for name in names],
    }


def _message(name: str, schema: Json) -> Json:
    message = {"name": name, "summary": schema["description"], "payload": {"$ref": SCHEMAS + name}}
    if "id" in schema["required"]:
        message["correlationId"] = {"location": "$message.payload#/id"}
    return message

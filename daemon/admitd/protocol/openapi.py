"""The HTTP API as an OpenAPI 3.1 document, and the status that goes with each error."""

import re

from admitd.protocol.json_schemas import ANSWERS, SCHEMAS, Json, message_schemas
from admitd.protocol.requests import REQUEST_TYPES
from admitd.protocol.topics import NAME_RULE

LONGEST_WAIT_S = 300
STATUSES = {
    # The protocol's codes.
    "bad_json": 400,
    "bad_request": 400,
    "bad_resource": 400,
    "unknown_resource": 404,
    "id_reused": 409,
    "lane_busy": 409,
    "not_reported": 409,
    "not_running": 409,
    "too_many_resources": 409,
    "too_large": 413,
    "answer_too_large": 413,
    "internal": 500,
    # Those that only HTTP has.
    "unauthorized": 401,
    "forbidden": 403,
    "not_found": 404,
    "bad_method": 405,
    "too_slow": 408,
    "bad_media_type": 415,
    "busy": 429,
    "no_daemon": 503,
    "no_answer": 503,
}

_ABOUT = (
    "Admission control for jobs with deadlines. Times are seconds. A rejected job is no error: "
    "it is in the decision. A request that is repeated with the same id gets the same answer again."
)
_RESOURCE = {
    "name": "resource",
    "in": "path",
    "required": True,
    "description": f"{NAME_RULE}.",
    "schema": {"type": "string"},
}
_JOB = {"name": "job", "in": "path", "required": True, "schema": {"type": "string"}}
_KEY = {
    "name": "Idempotency-Key",
    "in": "header",
    "description": "The request's id, in place of `id` in the body. With neither, one is made.",
    "schema": {"type": "string", "minLength": 1},
}
_WAIT = {
    "name": "wait",
    "in": "query",
    "description": "Hold the answer until the job has ended, for at most this many seconds.",
    "schema": {"type": "number", "minimum": 0, "maximum": LONGEST_WAIT_S, "default": 0},
}


def document(version: str) -> Json:
    schemas = _schemas()
    status = _operation(
        "job", "A job's status, and how it ended.", [_RESOURCE, _JOB, _WAIT], _ref("JobStatus")
    )
    paths = {f"/v1/resources/{{resource}}/{kind}": {"post": _post(kind, schemas)} for kind in ANSWERS} | {
        "/v1/resources/{resource}/jobs/{job}": {"get": status},
        "/v1/openapi.json": {"get": _operation("openapi", "This document.", [], {"type": "object"})},
    }
    return {
        "openapi": "3.1.0",
        "info": {"title": "admitd", "version": version, "description": _ABOUT},
        "security": [{"token": []}, {}],  # A daemon on loopback may have none.
        "paths": paths,
        "components": {
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
            "responses": {f"Error{status}": _failure(status) for status in sorted(set(STATUSES.values()))},
            "schemas": _reachable(schemas, f"{paths} {_ref('Error')}"),
        },
    }


def _schemas() -> Json:
    schemas = message_schemas()
    for request in REQUEST_TYPES.values():
        schema = schemas[request.__name__]
        schema["required"].remove("id")
        schema["properties"]["id"] = {"anyOf": [schema["properties"]["id"], {"type": "null"}]}
    schemas["Error"]["properties"]["code"]["enum"] = list(STATUSES)
    schemas["Error"]["description"] = (
        "The request changed nothing, unless the code is answer_too_large, with which it stands, "
        "or no_answer, with which it may yet be run: send it again with this id to find out."
    )
    return schemas


def _post(kind: str, schemas: Json) -> Json:
    request, answers = REQUEST_TYPES[kind].__name__, list(map(_ref, ANSWERS[kind]))
    answer = {"oneOf": answers} if len(answers) > 1 else answers[0]
    return _operation(kind, schemas[request]["description"], [_RESOURCE, _KEY], answer) | {
        "requestBody": {"required": True, "content": _json(_ref(request))}
    }


def _operation(name: str, summary: str, parameters: list[Json], answer: Json) -> Json:
    failures = {
        str(status): {"$ref": f"#/components/responses/Error{status}"} for status in sorted(STATUSES.values())
    }
    return {
        "operationId": name,
        "summary": summary,
        "parameters": parameters,
        "responses": {"200": {"description": "The answer.", "content": _json(answer)}, **failures},
    }


def _failure(status: int) -> Json:
    codes = [code for code in STATUSES if STATUSES[code] == status]
    return {"description": f"The code is {' or '.join(codes)}.", "content": _json(_ref("Error"))}


def _reachable(schemas: Json, text: str) -> Json:
    """The schemas that `text` refers to, directly or not. Code generators make a class of each."""
    found, unread = set[str](), [text]
    while unread:
        new = set(re.findall(rf"{SCHEMAS}(\w+)", unread.pop())) - found
        found |= new
        unread += [str(schemas[name]) for name in new]
    return {name: schema for name, schema in schemas.items() if name in found}


def _ref(name: str) -> Json:
    return {"$ref": SCHEMAS + name}


def _json(schema: Json) -> Json:
    return {"application/json": {"schema": schema}}

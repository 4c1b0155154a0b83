"""A caller that knows only HTTP, and checks each answer against the OpenAPI document."""

import http.client
import json
import re
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from jsonschema import Draft202012Validator

from admitd.protocol import openapi
from tests.support.waiting import PATIENCE

API = ("--api", "--http", "127.0.0.1:0")
DOCUMENT = openapi.document("0")


class Answer(NamedTuple):
    status: int
    body: Any
    headers: http.client.HTTPMessage

    @property
    def error(self):
        return self.status, self.body.get("code")


class Caller:
    def __init__(self, url, **headers):
        self.address = urlsplit(url).hostname, urlsplit(url).port
        self._headers = headers

    @classmethod
    def of(cls, daemon, **headers):
        return cls(daemon.wait_for_log("serving HTTP")["url"], **headers)

    def post(self, resource, kind, body, headers=None):
        is_raw = not isinstance(body, dict)
        path, headers = (
            f"/v1/resources/{resource}/{kind}",
            {"Content-Type": "application/json"} | (headers or {}),
        )
        answer = self.send("POST", path, body if is_raw else json.dumps(body), headers)
        if answer.status == 200 and not is_raw:
            _validate(body, _operation("POST", path)["requestBody"])
        return answer

    def job(self, resource, job, wait=0):
        return self.send("GET", f"/v1/resources/{resource}/jobs/{job}?wait={wait}")

    def send(self, method, path, body=None, headers=None):
        connection = http.client.HTTPConnection(*self.address, timeout=PATIENCE)
        try:
            connection.request(method, path, body, self._headers | (headers or {}))
            response = connection.getresponse()
            answer = Answer(response.status, json.loads(response.read()), response.headers)
        finally:
            connection.close()
        assert answer.headers["Content-Type"] == "application/json"
        if answer.status == 200:
            _validate(answer.body, _operation(method, path)["responses"]["200"])
        else:
            described = DOCUMENT["components"]["responses"][f"Error{answer.status}"]
            _validate(answer.body, described)
            assert answer.body["code"] in described["description"]
        return answer


def _operation(method, path):
    (found,) = (
        operations[method.lower()]
        for template, operations in DOCUMENT["paths"].items()
        if re.fullmatch(re.sub(r"\{\w+\}", "[^/]+", template), path.partition("?")[0])
    )
    return found


def _validate(value, described):
    schema = described["content"]["application/json"]["schema"]
    Draft202012Validator(schema | {"components": DOCUMENT["components"]}).validate(value)

"""The page's quote, which is that of `admitd quote`. It is for those who may use the API."""

import asyncio
from typing import Any

import msgspec
from aiohttp import web

from admitd.api.access import Access
from admitd.client.errors import RefusedError
from admitd.core.errors import InputError
from admitd.display.notation import Notation
from admitd.display.quotes import sentences
from admitd.protocol.errors import RefusalError
from admitd.protocol.openapi import STATUSES
from admitd.protocol.requests import JobRequest
from admitd.protocol.times import SECOND, parse_instant
from admitd.service.context import Context
from admitd.web.page import Zoned
from admitd.web.summaries import locked_model

MOST_WAITING = 20_000  # A quote copies the backlog a few times, beside the daemon's own work.
_VALID_US = 15 * 60 * SECOND


class _Question(Zoned, kw_only=True):
    resource: str
    duration: str
    by: str = ""
    needs: str = ""


class Quoter:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._access = Access(context.config.api_token_file)
        self._working: asyncio.Future[Any] | None = None

    async def handle(self, request: web.Request) -> web.Response:
        try:
            self._access.check(request)
            return web.json_response(
                await self._answer(msgspec.convert(dict(request.query), _Question, strict=False))
            )
        except RefusedError as error:
            return web.json_response({"message": str(error)}, status=STATUSES[error.code])
        except (RefusalError, InputError, ValueError, msgspec.ValidationError) as error:
            return web.json_response({"message": str(error).removeprefix("jobs[0].")}, status=400)

    async def _answer(self, asked: _Question) -> dict[str, Any]:
        while self._working and not self._working.done():  # One at a time, even if its reader has left.
            await asyncio.wait([self._working])
        async with locked_model(self._context) as model:
            resource = model.view(asked.resource, self._context.clock.now()) if model else None
            if model and not model.lane_count(asked.resource):
                raise InputError("there is no such resource")
            if not (model and resource) or (self._working and not self._working.done()):
                raise RefusedError("the resource cannot be read just now; try again", "busy")
            if resource.job_count() > MOST_WAITING:
                raise InputError(f"it has over {MOST_WAITING:,} jobs; use `admitd quote`")
            rules, quote = model.rules(asked.resource, resource.lane_count), resource.quoter(_VALID_US)
            if rules.hours and set(asked.duration.lower()) & set("dw"):
                raise InputError("duration: a day of work is not 24 h here; give hours, such as 16h")
            job = JobRequest("quoted", _number_or_text(asked.duration))
            job.needs = [*asked.needs.replace(",", " ").split()] or None
            by = parse_instant(_number_or_text(asked.by), wall_clock=False) if asked.by else None
            working = self._working = asyncio.ensure_future(asyncio.to_thread(quote, job, by))
        found = await asyncio.shield(working)
        notation = Notation(found.at, asked.tzinfo()).under(rules)
        return {"fits": found.fits, "sentences": list(sentences(found, notation))}


def _number_or_text(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text

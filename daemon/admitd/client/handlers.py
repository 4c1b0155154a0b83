"""Runs a job by calling a Python function."""

import asyncio
import contextvars
import inspect
import json
import logging
from collections.abc import Callable
from concurrent.futures import Executor

from admitd.client import values, worker
from admitd.client.errors import RefusedError
from admitd.client.jobs import Assignment
from admitd.client.worker import HaltReason, RunResult

Handler = Callable[[Assignment], object]

_log = logging.getLogger("admitd.client")


def check_handler(handler: Handler) -> None:
    if not callable(handler):
        raise RefusedError("handler: give a function that takes the job")
    for function in (handler, type(handler).__call__):
        if inspect.isgeneratorfunction(function) or inspect.isasyncgenfunction(function):
            raise RefusedError("handler: it has `yield`, so calling it would not run it; use `return`")


class HandlerRunner:
    """A coroutine is halted by cancelling it. A thread cannot be, so it is told, and waited for."""

    def __init__(self, resource: str, handler: Handler, threads: Executor, results: bool) -> None:
        self._sends_results = results
        self._resource = resource
        self._handler = handler
        self._threads = threads
        self._job: Assignment | None = None
        self._call: asyncio.Task[RunResult] | None = None
        self.in_thread = False
        self._halted = False

    async def run(self, job: worker.Assignment) -> RunResult:
        self._job = Assignment(
            job.id,
            job.duration,
            job.deadline,
            None,
            job.attempt or 1,
            job.time_limit,
            job.kind,
            job.lane or 0,
        )
        self._job.machine = job.machine
        self._job.stop_event.clear()  # Made here, before two threads can race to make it.
        self._halted = False
        self._call = asyncio.create_task(self._call_handler(self._job, job))
        try:
            await asyncio.wait([self._call])
        finally:
            self._call.cancel()
        if self._call.cancelled():  # A handler that cancels itself would be given its job back for ever.
            return RunResult("returned") if self._halted else RunResult("failed", "CancelledError")
        return self._call.result()

    def halt(self, why: HaltReason, grace_s: float) -> None:
        if self._job and why != "interrupted":
            self._job.stop_event.set()
        if self._call and not self._halted:
            self._halted = True
            if self.in_thread:
                _log.warning("waiting for a handler of %s, whose thread cannot be stopped", self._resource)
            else:
                self._call.cancel()

    async def _call_handler(self, job: Assignment, sent: worker.Assignment) -> RunResult:
        try:
            job.data, job.inputs = json.loads(bytes(sent.data)), json.loads(bytes(sent.inputs) or b"{}")
            is_async = inspect.iscoroutinefunction(self._handler)
            result = self._handler(job) if is_async else await self._call_in_thread(job)
            if inspect.isawaitable(result):
                if self._halted and inspect.iscoroutine(result):  # As from a lambda, and not yet begun.
                    result.close()
                    return RunResult("returned")
                result = await result
            _check_has_run(result)
            encoded = _encoded(result) if self._sends_results and result is not None else None
        except (KeyboardInterrupt, GeneratorExit):
            raise
        except BaseException as error:  # SystemExit too, and the cancellation of something that it awaited.
            if self._halted and isinstance(error, asyncio.CancelledError):
                raise
            cause = error.__cause__ or error if isinstance(error, _RaisedInThreadError) else error
            _log.error("job %r of %s failed", job.id, self._resource, exc_info=cause)
            return RunResult("failed", _described(cause))
        return RunResult("finished", result=encoded)

    async def _call_in_thread(self, job: Assignment) -> object:
        def call() -> object:
            try:
                return self._handler(job)
            except BaseException as error:  # A future refuses StopIteration, and is then never done.
                raise _RaisedInThreadError from error

        self.in_thread = True
        try:
            context = contextvars.copy_context()
            return await asyncio.get_running_loop().run_in_executor(self._threads, context.run, call)
        finally:
            self.in_thread = False


class _RaisedInThreadError(Exception):
    """Carries whatever a plain handler raised, as its cause."""


def _check_has_run(result: object) -> None:
    """A wrapper can hide a generator function from `check_handler`, or forget an `await`."""
    if inspect.iscoroutine(result) and inspect.getcoroutinestate(result) == inspect.CORO_CREATED:
        result.close()
        raise TypeError("the handler returned a coroutine that it did not await")
    is_generator = inspect.isgenerator(result) and inspect.getgeneratorstate(result) == inspect.GEN_CREATED
    if is_generator or inspect.isasyncgen(result):
        raise TypeError("the handler returned a generator, which nothing runs")


def _encoded(result: object) -> bytes:
    try:
        return values.strict_json(result)
    except ValueError as error:
        raise ValueError(f"the handler's result is not JSON: {error}") from None


def _described(error: BaseException) -> str:
    try:
        return f"{type(error).__name__}: {error}".removesuffix(": ")
    except Exception:  # Its __str__ is the user's code too.
        return type(error).__name__

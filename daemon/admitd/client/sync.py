"""`admitd.SyncClient`: a `Client` on an event loop in a thread of its own."""

import asyncio
import concurrent.futures
import os
import selectors
import threading
import weakref
from collections.abc import AsyncGenerator, Awaitable, Callable, Coroutine, Generator, Iterable, Mapping
from concurrent.futures import Future
from contextlib import suppress
from contextvars import ContextVar
from functools import partial, wraps
from typing import TYPE_CHECKING, Any, Concatenate, ParamSpec, Self, TypeVar, overload

from admitd.client.client import Client
from admitd.client.jobs import Assignment
from admitd.protocol.answers import Decision, Events, JobStatus, Schedule

_CLOSED = "the client is closed"
_STOP_POLL_S = 0.05

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


_owner: ContextVar["_LoopThread | None"] = ContextVar("owner", default=None)  # Of the handler that runs here.


class _LoopThread:
    """One process's client. Its thread starts with the first call."""

    def __init__(self, client: Client) -> None:
        self._client = client
        self._lock = threading.Lock()
        self._closed = False
        self._thread = threading.Thread(target=self._run, name="admitd-client", daemon=True)
        self._loop: asyncio.AbstractEventLoop | None = None
        self._closing = asyncio.Event()

    def start(self, call: Callable[[Client], Awaitable[Result]]) -> Future[Result]:
        async def calling() -> Result:
            _owner.set(self)
            return await call(self._client)

        if threading.current_thread() is self._thread:
            raise RuntimeError("an async handler cannot wait for its own SyncClient; use a plain function")
        with self._lock:
            if self._closed and _owner.get() is not self:  # Closing waits for handlers, which may go on.
                raise RuntimeError(_CLOSED)
            if not self._loop:
                # A forked child would share an epoll object, and could take our sockets out of it.
                self._loop = asyncio.SelectorEventLoop(selectors.PollSelector())
                self._serving = self._loop.create_task(self._serve())
                self._thread.start()
            return asyncio.run_coroutine_threadsafe(calling(), self._loop)

    def close(self) -> None:
        with self._lock:
            was_closed, self._closed = self._closed, True
            if self._loop and not was_closed:
                self._loop.call_soon_threadsafe(self._closing.set)

    def join(self) -> None:
        if self._loop and _owner.get() is not self:
            self._thread.join()

    async def _serve(self) -> None:
        async with self._client:
            await self._closing.wait()

    def _run(self) -> None:
        assert self._loop
        loop = self._loop
        with asyncio.Runner(loop_factory=lambda: loop):  # Leaving it cancels the calls that still wait.
            loop.run_until_complete(self._serving)


def _result_of(future: Future[Result]) -> Result:
    try:
        return future.result()
    except concurrent.futures.CancelledError:
        raise RuntimeError(_CLOSED) from None
    finally:
        future.cancel()  # If the caller was interrupted, as by Ctrl-C.


def _blocking(
    method: Callable[Concatenate[Client, Arguments], Coroutine[Any, Any, Result]],
) -> Callable[Concatenate["SyncClient", Arguments], Result]:
    @wraps(method)
    def call(self: "SyncClient", /, *given: Any, **named: Any) -> Result:
        arguments, keywords = list(map(_read_out, given)), {name: _read_out(named[name]) for name in named}
        return _result_of(self._start(lambda client: method(client, *arguments, **keywords)))

    return call


def _read_out(argument: Any) -> Any:
    """A generator or a database cursor must be read in its owner's thread."""
    is_sequence = isinstance(argument, Iterable) and not isinstance(argument, str | bytes | Mapping)
    return list(argument) if is_sequence else argument


def _taking_arguments_of(
    model: Callable[Concatenate[Client, Arguments], None],
) -> Callable[[Callable[..., None]], Callable[Concatenate["SyncClient", Arguments], None]]:
    return lambda function: wraps(model, assigned=())(function)


class SyncClient:
    """`Client`'s calls without `await`. It takes the same arguments, and raises the same errors.

    Any number of threads may share one. It connects at its first call, and again in each forked process,
    so it can be made when a module is imported. Leaving `with`, or `close`, disconnects.
    """

    @_taking_arguments_of(Client.__init__)
    def __init__(self, *given: Any, **named: Any) -> None:
        self._new_client = partial(Client, *given, **named)
        # By process id: a parent's thread does not exist in its child, and may have held any of its locks.
        self._threads = {os.getpid(): _LoopThread(self._new_client())}
        self._is_closed = False
        weakref.finalize(self, _close_own, self._threads).atexit = False

    def __enter__(self) -> Self:
        if self._is_closed:
            self._threads[os.getpid()] = _LoopThread(self._new_client())
            self._is_closed = False
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """Wait for any plain handler that runs, and disconnect. Other calls that wait raise RuntimeError."""
        self._is_closed = True
        if thread := _close_own(self._threads):
            thread.join()

    submit = _blocking(Client.submit)
    run = _blocking(Client.run)
    wait = _blocking(Client.wait)
    cancel = _blocking(Client.cancel)
    pause = _blocking(Client.pause)
    resume = _blocking(Client.resume)
    control = _blocking(Client.control)
    report = _blocking(Client.report)

    if TYPE_CHECKING:  # A wrapper's type cannot carry overloads.

        @overload
        def query(self, resource: str, *, offset: int = 0, limit: int = 1000) -> Schedule: ...

        @overload
        def query(self, resource: str, *, job: str | int) -> JobStatus: ...

        def query(self, resource: str, **fields: Any) -> Schedule | JobStatus: ...

    else:
        query = _blocking(Client.query)

    def watch(self, resource: str | None = None) -> Generator[Decision | Events | Schedule]:
        """The retained schedule, then every decision, event and schedule: of one resource, or of all."""

        async def begin(client: Client) -> AsyncGenerator[Decision | Events | Schedule]:
            return client.watch(resource)

        messages = _result_of(self._start(begin))  # Its event loop closes it, once it is dropped.
        while True:
            yield _result_of(self._start(lambda _: anext(messages)))

    def work(
        self,
        resource: str,
        handler: Callable[[Assignment], object],
        *,
        concurrency: int = 1,
        stop: threading.Event | None = None,
        results: bool = False,
        machine: str | None = None,
    ) -> None:
        """Run the resource's jobs until `stop` is set, as `Client.work` does."""
        stopping = asyncio.Event()

        async def tell_to_stop(_: Client) -> None:
            stopping.set()

        working = self._start(
            lambda client: client.work(
                resource, handler, concurrency=concurrency, stop=stopping, results=results, machine=machine
            )
        )
        try:
            while stop and not working.done():
                if stop.wait(_STOP_POLL_S):
                    with suppress(RuntimeError):  # Closing the client has stopped it already.
                        self._start(tell_to_stop)
                    break
            _result_of(working)
        finally:
            working.cancel()

    def _start(self, call: Callable[[Client], Awaitable[Result]]) -> Future[Result]:
        process = os.getpid()
        if process not in self._threads:
            if self._is_closed:
                raise RuntimeError(_CLOSED)
            self._threads.setdefault(process, _LoopThread(self._new_client()))
        return self._threads[process].start(call)


def _close_own(threads: dict[int, _LoopThread]) -> _LoopThread | None:
    if thread := threads.get(os.getpid()):
        thread.close()
    return thread

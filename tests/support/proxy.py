"""A TCP relay on loopback that can be slow, reset its connections, or go silent as a partition does."""

import asyncio
import socket
import struct
import threading

from tests.support.waiting import free_port


class Proxy:
    def __init__(self, target_port, bytes_a_second=None):
        self._bytes_a_second = bytes_a_second
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self._target_port = target_port
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever)
        self._writers = set()
        self._open = asyncio.Event()

    def reset(self):
        self._call(self._reset())

    def partition(self):
        self._loop.call_soon_threadsafe(self._open.clear)

    def heal(self):
        self._loop.call_soon_threadsafe(self._open.set)

    def __enter__(self):
        self._thread.start()
        self.heal()
        self._server = self._call(asyncio.start_server(self._relay, "127.0.0.1", self.port))
        return self

    def __exit__(self, *exception):
        self._call(self._close())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def _call(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result()

    async def _reset(self):
        for writer in self._writers:
            if not writer.is_closing():
                no_linger = struct.pack("ii", 1, 0)
                writer.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, no_linger)
                writer.transport.abort()
        self._writers.clear()

    async def _close(self):
        self._server.close()
        self._open.set()
        await self._reset()
        if others := asyncio.all_tasks() - {asyncio.current_task()}:
            await asyncio.wait(others, timeout=5)

    async def _relay(self, client_reader, client_writer):
        try:
            server_reader, server_writer = await asyncio.open_connection("127.0.0.1", self._target_port)
        except OSError:
            client_writer.close()
            return
        self._writers |= {client_writer, server_writer}
        await asyncio.gather(
            self._copy(client_reader, server_writer), self._copy(server_reader, client_writer)
        )

    async def _copy(self, reader, writer):
        try:
            while data := await reader.read(2**16):
                await self._open.wait()
                writer.write(data)
                await writer.drain()
                if self._bytes_a_second:
                    await asyncio.sleep(len(data) / self._bytes_a_second)
        except OSError:
            pass
        await self._open.wait()
        writer.close()

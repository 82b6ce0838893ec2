"""The API's side: a few long-lived processes, each of which forks once per task.

A request is one line of JSON, and then as many bytes as its `payload` says. A reply is a line with
`answer` or `failure` and a length, then that many bytes.
"""

import asyncio
import contextlib
import pickle
import sys
from asyncio.subprocess import PIPE, Process
from typing import Any

import orjson

from adalloc.store.failures import RefusedError

LANE_WIDTH = 2
PIECE = 2**20


class Offload:
    def __init__(self) -> None:
        # Two lanes, so that small posts never wait behind files and large ones.
        self._quick, self._slow = _Lane(), _Lane()

    async def start(self) -> None:
        await self.run("ping", {}, slow=False)

    async def run(
        self, task: str, arguments: dict[str, Any], *, slow: bool, payload: bytes = b""
    ) -> bytes:
        """Calls a task of `app.offload`. Raises `RefusedError` with what that raised."""
        request = {"task": task, "arguments": arguments, "payload": len(payload)}
        line = orjson.dumps(request, default=str, option=orjson.OPT_APPEND_NEWLINE)
        return await (self._slow if slow else self._quick).run(line + payload)

    async def load(self, task: str, payload: bytes = b"", **arguments: Any) -> Any:
        """Calls a task of `app.offload.serving`, and unpickles its answer."""
        answer = await self.run(task, arguments, slow=False, payload=payload)
        return await asyncio.to_thread(pickle.loads, answer)

    async def stop(self) -> None:
        for process in self._quick.idle + self._slow.idle:
            await _end(process)


class _Lane:
    def __init__(self) -> None:
        self.idle: list[Process] = []
        self._room = asyncio.Semaphore(LANE_WIDTH)

    async def run(self, request: bytes) -> bytes:
        async with self._room:
            process = await self._take()
            assert process.stdin
            assert process.stdout
            try:
                process.stdin.write(request)
                outcome, length = (await process.stdout.readuntil()).split()
                data = await _read(process.stdout, int(length))
            except (EOFError, OSError):
                await _end(process)
                raise RefusedError("crashed", "the process reading it died; try again") from None
            except BaseException:
                await _end(process)
                raise
            self.idle.append(process)
        if outcome == b"failure":
            raise RefusedError.from_json(data)
        return data

    async def _take(self) -> Process:
        while self.idle:
            if (process := self.idle.pop()).returncode is None:
                return process
        return await asyncio.create_subprocess_exec(
            sys.executable, "-P", "-m", "app.offload", stdin=PIPE, stdout=PIPE
        )


async def _read(stream: asyncio.StreamReader, length: int) -> bytes:
    """Copying a long answer at once would hold up decisions."""
    sizes = (min(PIECE, length - start) for start in range(0, length, PIECE))
    pieces = [await stream.readexactly(size) for size in sizes]
    return await asyncio.to_thread(b"".join, pieces) if length > PIECE else b"".join(pieces)


async def _end(process: Process) -> None:
    with contextlib.suppress(ProcessLookupError):
        process.kill()
    await process.wait()

"""The body of a journal row: some consecutive steps of one resource, compressed together."""

from collections.abc import Iterator

import msgspec
import zstandard
from msgspec import Raw

from admitd.engine.step import Step
from admitd.store import format_1

_BLOCK_BYTES = 64 * 2**10  # To read one step, all of its block is unpacked.
# What steps often say, so that even a block of one step shrinks. It is part of format 2: never change it.
_COMMON_TEXT = (
    b'"policy":"reserve""on_overrun":"shed""overhead":"lanes":"hours":"zone":"cautious":true'
    b'"priority":"value":"kind":"time_limit":"detail":"data":{"lane":0,"late_by":"type":"at_risk"'
    b'"type":"failed""type":"shed""type":"cancelled"\xa6cancel"cancelled":[],"unknown":[],"running":[]'
    b'\xa6report{"id":"","worker":"","finished":"","next":true}\xa5reply"attempt":1,"job":null,"job":{"id":"'
    b'"settings":{"execution":"reported","confidence":0.99}'
    b'"rejected":[{"id":"","reason":"no_room","max_duration":0,"earliest_deadline":'
    b'"rank":0,"binding":{"threshold":,"capacity":0}}]}'
    b'\xabcertificate"certificates":[{"job":"","threshold":,"demand":,"excess":'
    b'\xa4tick\xa5event"request":"","events":[{"type":"finished","job":"","at":},{"type":"started","job":"'
    b'{"id": "", "jobs": [{"id": "", "duration": , "deadline": , "due_in": '
    b'\xa6submit{"id":"","jobs":[{"id":"","duration":,"due_in":'
    b'\xa4rank"offered":,"rank":,"threshold":,"tiers":[{"duration":,"offered":1,"rank":1}]}'
    b'\xa8decision{"v":1,"resource":"","id":"","seq":,"at":,"origin":,"accepted":[{"id":"","duration":'
    b',"deadline":,"start":,"finish":}],"rejected":[]}'
)
_encode = msgspec.msgpack.Encoder().encode
_split = msgspec.msgpack.Decoder(list[Raw]).decode
_decode = msgspec.msgpack.Decoder(Step).decode


class Blocks:
    """Not for two threads at once."""

    def __init__(self) -> None:
        common = zstandard.ZstdCompressionDict(_COMMON_TEXT, zstandard.DICT_TYPE_RAWCONTENT)
        self._compress = zstandard.ZstdCompressor(-1, common).compress
        self._decompress = zstandard.ZstdDecompressor(common).decompress

    def pack(self, steps: list[Step]) -> Iterator[tuple[int, int, bytes]]:
        """For each block: how many steps it holds, their size, and its body."""
        block: list[Raw] = []
        size = 0
        for step in steps:
            encoded = _encode(step)
            if block and size + len(encoded) > _BLOCK_BYTES:
                yield len(block), size, self._compress(_encode(block))
                block, size = [], 0
            block.append(Raw(encoded))
            size += len(encoded)
        yield len(block), size, self._compress(_encode(block))

    def unpack(self, body: bytes, skip: int) -> Iterator[tuple[Step, int]]:
        """The steps after the first `skip`, each with its size."""
        if not body.startswith(zstandard.FRAME_HEADER):
            yield format_1.read_step(body), len(body)
            return
        for encoded in _split(self._decompress(body))[skip:]:
            yield _decode(encoded), len(encoded)

"""The body of a journal row: some consecutive steps of one resource, compressed together."""

from collections.abc import Iterator

import msgspec
import zstandard
from msgspec import Raw

from admitd.engine.step import Step
from admitd.store import format_1

_BLOCK_BYTES = 64 * 2**10  # To read one step, all of its block is unpacked.
_SMALL_BYTES = 2048  # Up to here, entropy coding does not repay its set-up.
# What steps often say, so that even a block of one step shrinks. It is part of format 2: never change it.
_COMMON_TEXT = (
    b'"policy":"reserve","on_overrun":"shed","overhead":0,"lanes":2,"hours":"","zone":"","cautious":true'
    b'","priority":1,"value":1,"kind":"","time_limit":1,"detail":"","data":{"lane":0,"late_by":0.'
    b'{"type":"at_risk","job":"{"type":"failed","job":"{"type":"shed","job":"{"type":"cancelled","job":"'
    b'\xa6cancel,"cancelled":["],"unknown":[],"running":[]}'
    b'\xa6report\xd9 {"id":"","worker":"","finished":"","next":true}\x92\xa5reply\xc4'
    b',"job":{"id":"","attempt":1,"data":null},"job":null,"settings":{"execution":"reported","confidence":0.99}}'
    b',"accepted":[],"rejected":[{"id":"","reason":"no_room","max_duration":0,"earliest_deadline":1'
    b',"offered":1,"rank":0,"binding":{"threshold":1,"capacity":0}}]}\x92\xabcertificate\xc4'
    b',"certificates":[{"job":"","threshold":1,"demand":1,"excess":0.'
    b'\xa4tick\xc0\xc4\x00\x94\x98\x93\x92\xa5event\xc4,"events":[{"type":"finished","job":"'
    b'},{"type":"started","job":","events":[{"type":"started","job":"},{"type":"finished","job":"}],"request":"'
    b'{"id": "", "jobs": [{"id": "", "duration": 0., "deadline": 1, "due_in": 1'
    b'\xa6submit\xd9 {"id":"","jobs":[{"id":"","duration":1,"due_in":1}]}\x94\x98\xcf\x00\x06'
    b"\x00\x91\x92\x00\x96\xc0\xc0\xc0\xc2\xc0\xc0\xc0\xc0\xc0\x97\x91\x91\xc0\xc0\xc0\x90\x90\x92"
    b'"}\x92\xa8decision\xc5\x01{"v":1,"resource":"","id":"","seq":1,"at":1,"origin":1,"accepted":[{"id":"'
    b'","duration":0.,"deadline":1,"start":1,"finish":1}],"rejected":[]}\x92\xa4rank\xc4'
    b',"offered":0.,"rank":0.,"threshold":1,"tiers":[{"duration":0.,"offered":1,"rank":1}]}\x95\x90\xc0\xc2\x90\xc0'
)
_encode = msgspec.msgpack.Encoder().encode
_split = msgspec.msgpack.Decoder(list[Raw]).decode
_decode = msgspec.msgpack.Decoder(Step).decode


class Blocks:
    """Not for two threads at once."""

    def __init__(self) -> None:
        common = zstandard.ZstdCompressionDict(_COMMON_TEXT, zstandard.DICT_TYPE_RAWCONTENT)
        self._compress_small = zstandard.ZstdCompressor(-1, common).compress
        self._compress = zstandard.ZstdCompressor(1, common).compress
        self._compress_large = zstandard.ZstdCompressor(1).compress  # The common text only slows it.
        self._decompress = zstandard.ZstdDecompressor(common).decompress

    def pack(self, steps: list[Step]) -> Iterator[tuple[int, int, bytes]]:
        """For each block: how many steps it holds, their size, and its body."""
        block: list[Raw] = []
        size = 0
        for step in steps:
            encoded = _encode(step)
            if block and size + len(encoded) > _BLOCK_BYTES:
                yield self._packed(block, size)
                block, size = [], 0
            block.append(Raw(encoded))
            size += len(encoded)
        yield self._packed(block, size)

    def unpack(self, body: bytes, skip: int) -> Iterator[tuple[Step, int]]:
        """The steps after the first `skip`, each with its size."""
        if not body.startswith(zstandard.FRAME_HEADER):
            yield format_1.read_step(body), len(body)
            return
        for encoded in _split(self._decompress(body))[skip:]:
            yield _decode(encoded), len(encoded)

    def _packed(self, block: list[Raw], size: int) -> tuple[int, int, bytes]:
        if size <= _SMALL_BYTES:
            compress = self._compress_small
        elif size <= _BLOCK_BYTES:
            compress = self._compress
        else:
            compress = self._compress_large
        return len(block), size, compress(_encode(block))

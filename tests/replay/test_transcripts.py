"""Streams of requests, NAME.in.jsonl, with their settings, NAME.toml, and their transcripts, NAME.out.jsonl.

After a deliberate change to the messages, run this file with REWRITE_TRANSCRIPTS=1 and read the diff.
"""

import os
from pathlib import Path

import pytest

from tests.support.commands import run

STREAMS = sorted(Path(__file__).with_name("transcripts").glob("*.in.jsonl"))


@pytest.mark.parametrize("stream", STREAMS, ids=lambda path: path.name.partition(".")[0])
def test_transcript(stream):
    name = stream.name.partition(".")[0]
    settings, transcript = stream.with_name(f"{name}.toml"), stream.with_name(f"{name}.out.jsonl")
    output = run("replay", stream, *["--config", settings] * settings.exists()).stdout
    if os.environ.get("REWRITE_TRANSCRIPTS"):
        transcript.write_text(output, encoding="utf-8")
    assert output == transcript.read_text(encoding="utf-8")
    assert run("replay", transcript).stdout == output
    assert run("replay", transcript, "--check").stdout.endswith("reproduced byte for byte\n")

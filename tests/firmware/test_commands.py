import json
import random
import re
import zlib

from hypothesis import given
from hypothesis import strategies as st

import log_twin
from _micropython import ROOT
from cardiorec._spec import commands
from cardiorec.device.link import command_line
from recorder_scripts import command, configure, run_script, start, typed

NAME = "flash-00001"
RECORDED = (start(duration_s=2), ("wait", 3))
ODD_VALUES = [
    *(None, True, -1, 0, 1, 250, 2**31, 10**30, 0.5, 1e300, "", "x" * 300, "é" * 200, "\\" * 150, "😀" * 120),
    *(NAME, "flash-../..", "card-00001", "../settings", "flash-0000١", [], [[1]], ["ecg", "ecg"], {}),
    *(
        {"rate_hz": 250.0},
        {"signals": [{}]},
        {"front_end": "\\" * 40},
        {"ecg_gain": float("nan")},
        {"é" * 150: 1},
    ),
]


def test_a_repeated_line_is_answered_again_but_done_once(tmp_path):
    mark = command("mark", text="once")
    run = run_script(tmp_path, start(), mark, mark, ("wait", 1), command("stop"))
    assert (len(run.replies), len(run.read().markers)) == (4, 1)


def test_a_markers_text_stays_text(tmp_path):
    text = '\x03\x04\n#[1,"stop",{}]"\\ нагрузка 😀'
    run = run_script(tmp_path, start(), command("mark", text=text), ("wait", 1), command("stop"))
    assert (run.read().duration_s, run.read().markers[0].text) == (1, text)


def test_the_recorder_erases_only_what_it_has_verified_in_full(tmp_path):
    script = [*RECORDED, command("read", name=NAME, offset=0, size=10**6), ("wait", 1)]
    first = run_script(tmp_path / "first", *script)
    log = first.bytes_of()
    assert b"".join(frame.payload for frame in first.wire if frame.kind == log_twin.CHUNK) == log

    text, path = "0123456789", "/flash/recordings/00001.crec"

    def verify(offset, piece):
        return command("verify", name=NAME, offset=offset, size=len(piece), crc=zlib.crc32(piece.encode()))

    def erase():
        return command("erase", name=NAME)

    attempts = [
        erase(),
        verify(5, "56789"),
        erase(),
        verify(0, "01234"),
        erase(),
        verify(5, "xxxxx"),
        erase(),
    ]
    run = run_script(
        tmp_path / "second", *RECORDED, ("write_file", path, text), *attempts, verify(5, "56789"), erase()
    )
    assert ["no verified download" in reply.get("error", "") for reply in run.replies[1::2]] == [True] * 4 + [
        False
    ]
    assert run.names == []


def test_a_new_recording_does_not_inherit_an_old_verification(tmp_path):
    leftover = ("write_file", "/flash/recordings/00002.ok", "")
    run = run_script(
        tmp_path, *RECORDED, leftover, start(duration_s=1), ("wait", 2), command("erase", name="flash-00002")
    )
    assert run.names == [NAME, "flash-00002"]


def test_a_running_recording_cannot_be_replaced_read_or_erased(tmp_path):
    run = run_script(
        tmp_path, start(), start(), command("read", name=NAME, offset=0, size=9), command("erase", name=NAME)
    )
    assert ["stop it first" in reply["error"] for reply in run.replies[1:]] == [True] * 3


def test_a_refused_change_changes_nothing(tmp_path):
    run = run_script(tmp_path, configure(mains_hz=60, rate_hz=300), ("power_on",), configure())
    assert "300" in run.replies[0]["error"] and run.replies[1]["mains_hz"] == 50


def test_a_damaged_line_is_never_obeyed(tmp_path):
    draw, line, lines = random.Random(0), command_line(7, "stop")[1:-1], []
    for _ in range(1500):
        at = draw.randrange(len(line))
        damaged = line[:at] + draw.randbytes(draw.choice((0, 1, 2, 900))) + line[at + draw.randrange(2) :]
        if line not in damaged.split(b"\n"):
            lines.append(typed(damaged + b"\n"))
    run = run_script(tmp_path, start(), *lines, command("status"))
    assert len(run.replies) == 2 and run.replies[1]["session"]["name"] == NAME


def test_no_sealed_line_can_crash_the_firmware_or_overflow_a_reply(tmp_path):
    draw, script = random.Random(0), []
    for number in range(1, 2500):
        name = draw.choice([*commands.ARGUMENTS, "_answer", ""])
        arguments = {
            key: draw.choice([value for value in ODD_VALUES if type(value) is kind or draw.random() < 0.05])
            for key, kind in commands.ARGUMENTS.get(name, {}).items()
        }
        body = bytearray(json.dumps([number, name, arguments], ensure_ascii=False).encode())
        if number % 4 == 0:
            body[draw.randrange(len(body))] = draw.choice(b'[]{}",:0-\\e\xff')
        script += [typed(commands.seal(bytes(body))), ("wait", 0.05)]
    odd_shapes = [typed(commands.seal(body)) for body in (b"[" * 700, b"7", b'"abc"', b"[1,2,3]", b"{}", b"")]
    run = run_script(tmp_path, *RECORDED, *script, *odd_shapes, command("status"))
    replies = [frame.payload for frame in run.wire if frame.kind == log_twin.REPLY]
    assert len(replies) > 1500 and max(map(len, replies)) <= commands.MOST_REPLY_BYTES
    assert run.replies[-1]["protocol"] == commands.PROTOCOL_VERSION
    assert run.read().duration_s == 2


@given(st.text(st.characters(codec="utf-8"), max_size=commands.MOST_MARKER_CHARACTERS))
def test_a_line_holds_no_control_character_and_parses_back(text):
    line = command_line(1, "mark", text=text)[1:-1]
    assert min(line) >= ord(" ")
    assert commands.parse(line) == (1, "mark", {"text": text})


def test_the_documented_line_is_understood():
    line = re.search(r"(?m)^#\[.*$", (ROOT / "docs" / "format.md").read_text(encoding="utf-8"))[0]
    assert commands.parse(line.encode()) == (1, "status", {})

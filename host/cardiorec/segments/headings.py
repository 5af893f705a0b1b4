"""What a heading in a table of segments says: what its column holds, and how its times are written."""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache

from cardiorec.core.text import lazy_pattern
from cardiorec.formats.vocabulary import (
    CLOCK,
    HOURS_MINUTES,
    MINUTES_SECONDS,
    SECONDS,
    known_unit,
    name_key,
    role_of,
    split_label,
)

TIME_ROLES = ("from", "to", "duration")
_NUMBERED = r"(id|no|nr|number|nummer|code|name|名|番号|编号|編號|번호|명)?"
_TIME = r"(t|times?(tamp)?|at|date(time)?|clock|elapsed|zeit(punkt)?|время|時[刻間]|日時|时[间刻]|시[간각])?"
_OF_SEGMENT = r"(segment|phase|event|epoch)?"
# Matched against a heading's letters and digits. Of two columns for one role, the earlier line wins.
_ROLES = (
    ("segment", rf"segment{_NUMBERED}"),
    ("segment", r"name"),
    ("segment", r"label"),
    ("segment", rf"(condition|phase){_NUMBERED}"),
    (
        "segment",
        r"(trial(type)?|task|stage|period|event|epoch|block|activity|description|abschnitt|bedingung|этап|фаза"
        rf"|сегмент|название|区間|区间|區間|条件|條件|セグメント|フェーズ|阶段|階段|片段|구간|조건|단계){_NUMBERED}",
    ),
    (
        "from",
        rf"{_OF_SEGMENT}{_TIME}(from|start|beginn?|onset|von|anfang|начал[оа]|от|開始|开始|시작){_TIME}",
    ),
    (
        "to",
        rf"{_OF_SEGMENT}{_TIME}(to|stop|ende?|offset|until|finish|bis|конец|до|終了|结束|結束|종료){_TIME}",
    ),
    (
        "duration",
        rf"{_OF_SEGMENT}(dur(ation)?|length|dauer|длительность|長さ|持続|継続|时长|時長|持续|길이|지속){_TIME}",
    ),
    ("date", r"date|datum|дата|日付|日期|날짜"),
    (
        "recording",
        rf"(record(ing)?|file|datei|aufnahme|файл|запись|ファイル|記録|文件|檔案|파일)({_NUMBERED}|path)",
    ),
    (
        "recording",
        rf"(sub|vp|versuchsperson|animal|被験者|参加者|被试|受试者|受試者|피험자|참가자){_NUMBERED}",
    ),
    # The last four are BIDS's.
    (
        "note",
        r"notes?|comments?|remarks?|memo|notiz(en)?|bemerkung(en)?|kommentar|примечание|комментарий|備考|备注|備註"
        r"|비고|responsetime|stimfile|sample|value",
    ),
)
_ZONE = lazy_pattern(r"(?<![a-z])(UTC|GMT)(?![a-z]) ?([+-][\d:]+)?", re.IGNORECASE)
_IN_BRACKETS = lazy_pattern(r"[(\[]([^()\[\]]*)[)\]]")
_ELAPSED = lazy_pattern(r"elapsed|relative", re.IGNORECASE)
_CLOCK = lazy_pattern(r"clock|local|time of day|uhrzeit|yy|dd", re.IGNORECASE)
_OTHER_UNITS = {
    "m": "min",
    "d": "d",
    "days": "d",
    "秒": "s",
    "分": "min",
    "分钟": "min",
    "초": "s",
    "분": "min",
}
_COLON_FORMS = (MINUTES_SECONDS, HOURS_MINUTES, CLOCK)
_LONGEST_HEADING = 100


@dataclass(frozen=True)
class Heading:
    text: str
    role: str = ""  # empty if it is not known
    rank: int = 0  # among those of its role; the lowest is taken
    unit: str = ""  # as written, if it is not known
    zone: str = ""
    is_elapsed: bool | None = None  # or else on the clock; None if it does not say


@lru_cache(maxsize=1024)
def read_heading(text: str) -> Heading:
    """Return what the heading says. That of an unknown column has no role."""
    label = unicodedata.normalize("NFKC", text[:_LONGEST_HEADING])
    zone = _ZONE.search(label)
    is_elapsed = False if zone or _CLOCK.search(label) else True if _ELAPSED.search(label) else None
    label = _ZONE.sub("", label)
    units = [one.strip(" ,") for one in _IN_BRACKETS.findall(label)]
    units = [one for one in units if one and not (_CLOCK.search(one) or _ELAPSED.fullmatch(one))]
    name = _IN_BRACKETS.sub("", label).strip()
    if not _role_and_rank(name)[0]:
        name, unit = split_label(re.sub(r"(?<=[a-z])(?=[A-Z])| in(?= )", " ", name))
        units += [unit] if unit else []
    role, rank = _role_and_rank(name)
    unit = unit_in(units[0]) or units[0] if units else ""
    return Heading(text, role, rank, unit, zone[0] if zone else "", is_elapsed)


def unit_in(text: str) -> str | None:
    """Return the unit of time, or the form such as mm:ss, that the text names."""
    bare = _ELAPSED.sub("", text).strip("()[], ").removeprefix("in ")
    unit = _OTHER_UNITS.get(bare.casefold()) or known_unit(bare)
    return unit if unit in (*SECONDS, "d", *_COLON_FORMS) else None


def _role_and_rank(name: str) -> tuple[str, int]:
    key = name_key(name)
    for rank, (role, pattern) in enumerate(_ROLES):
        if re.fullmatch(pattern, key):
            return role, rank
    return ("recording", len(_ROLES) + (key != "id")) if role_of(name) == "person" else ("", 0)

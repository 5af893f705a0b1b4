"""What the names and units of channels and columns mean, in English, German and Russian.

Those of cuff readings are also known in the other languages that the makers' apps export.
"""

import re
import unicodedata
from functools import lru_cache
from itertools import pairwise

from cardiorec.core.text import lazy_pattern
from cardiorec.recording import Kind

MILLIVOLTS = {"V": 1e3, "mV": 1.0, "µV": 1e-3, "nV": 1e-6}
SECONDS = {"h": 3600.0, "min": 60.0, "s": 1.0, "ms": 1e-3, "µs": 1e-6, "ns": 1e-9}
SECONDS |= {"s/256": 1 / 256, "s/1024": 1 / 1024}  # the ticks of Hexoskin, and of Bluetooth straps
MILLIMETRES_OF_MERCURY = {"mmHg": 1.0, "kPa": 7.50062}
PER_MINUTE = "/min"
ROLE_UNITS = {
    "systolic": tuple(MILLIMETRES_OF_MERCURY),
    "diastolic": tuple(MILLIMETRES_OF_MERCURY),
    "heart_rate": (PER_MINUTE,),
    "pulse_rate": (PER_MINUTE,),
    "breathing_rate": (PER_MINUTE,),
    "intervals": ("s", "ms", "s/256", "s/1024"),
    "load": ("W",),
}
HOURS_MINUTES, MINUTES_SECONDS, CLOCK = "hh:mm", "mm:ss", "hh:mm:ss"
FULL_WIDTH = {code + 0xFEE0: code for code in range(ord("!"), ord("~") + 1)}  # as East Asian keyboards type

# Matched after case folding, which turns the micro sign into Greek mu, and without spaces or dots.
_SPELLINGS = {
    "V": r"v|volts?|в|вольт",
    "mV": r"mv|millivolts?|мв",
    "µV": r"[uμ]v|mi[ck]rovolts?|мкв",
    "nV": r"nv|нв",
    "h": r"h|hours?|std|stunden?|ч|час(ы|ов)?",
    "min": r"mins?|minute[sn]?|мин(уты?)?",
    "s": r"s|se[ck]s?|seconds?|sekunden?|с|сек(унды?)?",
    "ms": r"ms|mse[ck]s?|millis|milliseconds?|millisekunden?|мс|мсек|s/1000|1/1000s",
    "s/256": r"s/256|1/256(s|sec)?",
    "s/1024": r"s/1024|1/1024(s|sec)?|1024ths?",
    "µs": r"[uμ]s|[uμ]sec|micros|microseconds?|мкс",
    "ns": r"ns|nanoseconds?|нс",
    "mmHg": r"mmhg|torr|ммртст|ммрт",
    "kPa": r"kpa|кпа",
    PER_MINUTE: r"(b|r|br|s)pm|(1|b|br|counts?|s|sl|slag(en)?|lat|batt?|ud|uderz|beats?|breaths?"
    r"|schläge|atemzüge|уд|вд|дых|ударов)?(/|per|pro|в)"
    r"(min|minute|мин|минуту)|(min|мин)\^?[-−⁻][1¹]",
    "W": r"w|watts?|вт|ватт",
    HOURS_MINUTES: r"hh?:mm|чч:мм",
    MINUTES_SECONDS: r"mm?:ss(,?[szfm0]+)?|min:se?[ck]?|мм:сс|мин:сек",
    CLOCK: r"hh?:mm:ss(,?[szfm0]+)?|чч:мм:сс",
    "%": r"%",
}
_PATTERNS = {unit: lazy_pattern(spellings) for unit, spellings in _SPELLINGS.items()}
_OTHER_UNITS = lazy_pattern(
    r"-+|#|au|nu|adu|adc|counts?|units?|einheit|ед|l|ml|kg|hz|°c|ohm|\w{1,4}/\w{1,4}|[dmyjt/-]{6,}"
)
_BRACKETED = lazy_pattern(r"(.*?)\s*[(\[{]([^()\[\]{}]*)[)\]}]\s*")
_BEFORE_UNIT = lazy_pattern(r"\s+(?:in|в)\s+|\s*[,/_\s]\s*", re.IGNORECASE)
_LINK = lazy_pattern(r"(?i)\(\W*api\W*datatype.*")  # as Hexoskin puts one after each heading
_LONGEST_LABEL = 200

_PRESSURE = r"a?bp|nibp|p|rr|bd|(blood)?pressure|(blut)?druck|(bloed)?druk|ад|(артериальное)?давление"
_PRESSURE = (
    rf"({_PRESSURE}|[tp]a|ciśnienie"
    r"|(tensi[oó]n|pre(ssion|si[oó]n|ssione|ssão))(art[eé]ri[ae]l(le)?|arteriosa)?)?"
)

# Each pattern must fit a whole name, in lower case and with only its letters and digits.
_ROLE_NAMES = {
    "time": r"t|(elapsed|test|clock|local|rel(ative)?|measurement|reading|unix|sensor|phone)?"
    r"time(stamp)?|elapsed|timeofday|date(and)?time|(uhr|mess|test)?zeit(stempel|punkt)?"
    r"|datum(und)?(uhr)?zeit"
    r"|(датаи?)?время(измерения)?|seconds?|secs?|sekunden?|millis|minute[sn]?|секунды"
    r"|(unix|epoch|utc|iso)?time(stamp)?(unix|epoch|utc|iso|local)?(ms|millis|s|sec|us|ns)?|unix(ms)?"
    r"|elapsedtimetotal|totaltime|tijd(stip)?|heure|temps|hora|tiempo|ora(rio)?|tid|godzina|czas"
    r"|時刻|時間|时间|시간|시각",
    "date": r"(day|measurement|reading)?date|(mess)?datum|дата(измерения)?|fecha|dato"
    r"|日付|測定日時?|日期|날짜",
    "person": r"id|(person|patient(en)?|pat|subject|subj|participant|athlete|proband(en)?|user"
    r"|(be)?nutzer|anwender|teilnehmer|utilisateur|usuario|utente|gebruiker)"
    r"(id|no|nr|number|nummer|code|name)?|(record|study|case|client|pt|p|u?sub)id|(full|last|sur|nach)?name"
    r"|(id|код|номер)?(пациента?|пользовател[ья]|участника?)|испытуемый|фио|фамилия|имя",
    "systolic": rf"{_PRESSURE}(sys|syst|systole|systolic|systolisch(er)?"
    rf"|сис|сист|систол\w*|верхнее|s[iy]st[oó]li(que|c[ao]|skt?|sche)|upper|oberer(wert)?|boven|skurczowe)"
    rf"{_PRESSURE}|最高血圧|収縮期(血圧)?|收缩压|收縮壓|高压|수축기(혈압)?|sbp|sap|sbd|сад|адс",
    "diastolic": rf"{_PRESSURE}(dia|diast?|diastole|diastolic|diastolisch(er)?"
    rf"|диа|диаст|диастол\w*|нижнее|diast[oó]li(que|c[ao]|skt?|sche)|lower|unterer(wert)?|onder|rozkurczowe)"
    rf"{_PRESSURE}|最低血圧|拡張期(血圧)?|舒张压|舒張壓|低压|이완기(혈압)?"
    r"|dbp|dap|dbd|дад|адд",
    "pressure": r"bp|nibp|bloodpressure|sysdia|blutdruck|ад|(артериальное)?давление",
    "heart_rate": r"hr|hf|bpm|heartrate|herz(frequenz|rate)|чсс|частотасердечныхсокращений"
    r"|(beats|schläge|уд)(per|pro|в)?(min|minute|мин)|hartslag|fc"
    r"|fr[eé][qc]u[eê]n(ce|cia|za)card[ií]a(que|ca)|心拍数?|心率|심박수",
    "pulse_rate": r"pul|pulse?|pr|pulserate|pulsfrequenz|пульс|чп|частотапульса|pouls|pulso"
    r"|pulsaciones|polso|pulsazioni|battito|pols|tętno|脈拍|脉搏|脈搏|맥박",
    "intervals": r"(rr|nn|pp(?=i))(i|intervall?[se]?|ms|data)?|ibi|(interbeat|beat)?intervall?[se]?|rrabstand"
    r"|(rr)?(кардио)?интервалы?(rr)?",
    "breathing_rate": r"rf|bf|br|af|fr|fb|breaths(per)?min(ute)?"
    r"|(breath(ing)?|resp(iration|iratory)?)(rate|freq(uency)?)|atemfrequenz"
    r"|чдд?|частотадыхания",
    "load": r"(work)?load\d?|(bike|cycling|ergo(meter)?)?power(output|perrevolution)?|w|wr|watts?"
    r"|work(r|rate)?|leistung|last|belastung|нагрузка|мощность",
    "phase": r"phase|stage|stufe|фаза|этап|ступень",
    "marker": r"markers?|events?|annotations?|markierung|ereignis|метка|маркер|событие",
    "sleep": r"a?sleep(ing)?|a?wake|night|wakesleep|sleepwake|awakeasleep|daynight|nightday|period"
    r"|schlaf|wach|nacht|tagnacht|wachschlaf|schlafwach"
    r"|сон|ночь|бодрствование|деньночь|сонбодрствование|бодрствованиесон|период",
}
ROLES = (*_ROLE_NAMES, "beats")

# Known, and of no use to an analysis.
_ROLE_NAMES["counter"] = (
    r"n[or]?|index|idx|row|samples?(n[or]|number|index)?|beat(n[or]|number)?|номер|отсч[её]т|unnamed0"
)
_ROLE_NAMES["birth"] = (
    r"dob|born|birth(day|date|year)?|(date|year)ofbirth|geb(urts)?(datum|tag|jahr)|(дата|год)рождения"
)
_ROLE_NAMES["bedtime"] = (
    r"(a?sleep|bed|night|tobed)(time)?(start|begin|onset|from)|(a?sleep|bed|tobed)time|lightsout|wenttobed"
    r"|(schlaf|nacht)(beginn|anfang)|(ein)?schlaf(ens)?zeit|отбой|началосна"
)
_ROLE_NAMES["rising"] = (
    r"(a?sleep|night)(time)?(end|stop|to)|(a?wake(up)?|waking|getup|rise|rising)time"
    r"|(a?wake|day)(time)?(start|begin)"
    r"|wakeup|gotup|(schlaf|nacht)ende|tag(es)?beginn|(aufsteh|aufwach|weck)zeit|подъ[её]м|конецсна"
)
_ROLE_NAMES["label"] = r"record(ing)?|file(name)?|group|label|class|datei|gruppe|файл|запись|группа"
_ROLE_PATTERNS = {role: lazy_pattern(names) for role, names in _ROLE_NAMES.items()}

# A heading that only one program writes, and what the program means by its others.
HEADINGS_OF_PROGRAMS = {
    "EmotiBitTimestamp": {"PG": "PPG green", "PI": "PPG infrared", "PR": "PPG red", "BI": "IBI"}
    | dict.fromkeys(
        ("EmotiBitTimestamp", "PacketNumber", "DataLength", "ProtocolVersion", "DataReliability"), "index"
    ),
    "startDate": {"startDate": "time", "sourceVersion": "label"},  # Apple Health
}
# The headings of a date, and of a time of day, that are spread over several columns.
PARTS_OF_MOMENTS = {
    "date": ("year yyyy yy yr jahr год 年", "month mon mm monat месяц 月", "day dd tag день 日"),
    "time": (
        "hour hours hh stunde час 時 时",
        "minute minutes min минута 分",
        "second seconds sec ss sekunde 秒",
    ),
}

_LEAD = lazy_pattern(
    r"(lead|ableitung|отв(едение)?|mod)?(i{1,3}|av[rlf]|v[1-9]?r?|ml(i{1,3}|\d)|mcl\d?|c[mcs][1-6])"
    r"(lead|ableitung|отв(едение)?)?|lead\d+"
)
_FRENCH_LEAD = lazy_pattern(r"d(i{1,3}|[1-4])")  # EEG caps use these names too, but in µV
_KIND_NAMES: dict[Kind, str] = {
    "ecg": r"(ecg|ekg|экг)(i{1,3}|v|lead)?|ele[ck]tro[ck]ardiogramm?|электрокардиограмма"
    r"|心電[図圖]|心电图?|심전도",
    "pulse": r"ppg|(photo)?pleth\w*|bvp|pulse?|abp|art|фпг|пульс(оваяволна)?|\w*плетизмограмма",
    "respiration": r"re?sp|respiration|respiratory|breath(ing)?|thor(ax|acic)?|chest|abdo?(men|minal)?"
    r"|(air)?flow|atmungs?|atem(fluss|gurt)?|дыхание|пневмограмма",
}
_OF_ANY_WAVE = r"(raw|roh|filtered|signal|wave(form)?|welle|kurve){0,2}"  # as in rawECG and Pulssignal
_KIND_WORDS = {
    kind: lazy_pattern(f"{_OF_ANY_WAVE}({names}){_OF_ANY_WAVE}") for kind, names in _KIND_NAMES.items()
}
_BREATHING_WORD = lazy_pattern(r"re?sp|respiration|breathing|atmung|дыхание")
_DERIVED_WORDS = lazy_pattern(
    r"rate|hr|rr|freq\w*|quality|status|peaks?|beats?|events?|time|phase|sys|dia|mean|off|acc|emg"
    r"|temp|частота"
)
_DAY = lazy_pattern(r"(week|study)?day\w*|(wochen|mess)?tag(nr)?|день\w*|сутки")
_BEATS = lazy_pattern(
    r"(ecg|ppg)?(r|r?peak|qrs|(heart)?beat|rwave|rzacken?)s?"
    r"(time(stamp)?|zeit|loc(ation)?|pos(ition)?|sample|index|indices|idx|inds?|onset)?s?"
)
_ELAPSED = lazy_pattern(
    r"elaps|\brel(ative?)?(\b|_|time)|since|duration|offset|test ?(time|zeit)"
    r"|dauer|seit|verstrichen|прошло|от начала",
    re.IGNORECASE,
)
# What tells one set of a diary's columns from the next, as in "Morning BP" or "SYS 2".
_OCCASION = lazy_pattern(
    r"(?<![^\W\d_])(morning|(after)?noon|midday|evening|night|[ap]m|left|right|1st|2nd|3rd|first|second|third"
    r"|morgens?|früh|mittags?|abends?|links|rechts|утром?|дн[её]м|день|вечер(ом)?)(?![^\W\d_])|(?<!\d)\d$",
    re.IGNORECASE,
)


def words(*texts: str) -> frozenset[str]:
    """Return the words that spaces part, for a long list that is easier to read so."""
    return frozenset(" ".join(texts).split())


def known_unit(text: str) -> str | None:
    """Return the standard spelling of a unit that the readers act on."""
    folded = _fold(text)
    return next((unit for unit, pattern in _PATTERNS.items() if pattern.fullmatch(folded)), None)


def is_unit(text: str) -> bool:
    """Tell whether the text is a unit's name or stands in brackets."""
    is_bracketed = text.startswith(("(", "[")) and text.endswith((")", "]"))
    return is_bracketed or known_unit(text) is not None or bool(_OTHER_UNITS.fullmatch(_fold(text)))


def clean_unit(text: str) -> str | None:
    """Return a known unit in its usual spelling, any other without brackets, and None for no text."""
    return known_unit(text) or text.strip("()[]{} ") or None


def split_label(label: str) -> tuple[str, str | None]:
    """Split a column's heading such as "ECG (mV)", "RR, ms" or "time_s" into name and unit."""
    label = _LINK.sub("", " ".join(label[:_LONGEST_LABEL].translate(FULL_WIDTH).split()))
    if bracketed := _BRACKETED.fullmatch(label):
        return bracketed[1], clean_unit(bracketed[2])
    for gap in _BEFORE_UNIT.finditer(label, 1):
        name, rest = label[: gap.start()], label[gap.end() :]
        unit = known_unit(label[gap.start() :]) or known_unit(rest)
        # In "Lead V" and "ECG V" the letter names a lead.
        if unit and not (unit == "V" and gap[0] in " _"):
            return name, unit
    return _split_dotted(label) if " " not in label else (label, None)


def _split_dotted(label: str) -> tuple[str, str | None]:
    """R turns spaces, brackets and slashes into dots: "HR (1/min)" becomes "HR..1.min."."""
    for dots in re.finditer(r"(?<=\w)\.\.?", label):
        rest, is_closed = label[dots.end() :].rstrip("."), label.endswith(".")
        unit = known_unit(rest.replace(".", "/")) or known_unit(rest)
        if (unit and unit != "V") or (is_closed and (unit or dots[0] == "..")):
            return label[: dots.start()], unit or rest.replace(".", "/") or None
    return label, None


def _fold(text: str) -> str:
    return re.sub(r"[\s.()\[\]{}]", "", text.casefold())


def name_key(name: str) -> str:
    """Reduce a name to its letters and digits, in lower case."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", name).casefold()))


@lru_cache(maxsize=4096)
def role_of(name: str) -> str | None:
    """Return the role that a column's name stands for, such as "heart_rate", or None."""
    if not (key := name_key(name)):
        return None
    return next((role for role, pattern in _ROLE_PATTERNS.items() if pattern.fullmatch(key)), None)


def role_on_an_occasion(name: str) -> str | None:
    """Return the role of the name without its word for an occasion, such as "morning" or "left"."""
    return role_of(_OCCASION.sub("", name))


def means_day(name: str) -> bool:
    """Such a column may hold dates, the days' numbers or their names."""
    return role_of(name) is None and bool(_DAY.fullmatch(name_key(name)))


def means_beats(name: str) -> bool:
    """Such a column may hold the beats' times or sample numbers, but also their count or their height."""
    return bool(_BEATS.fullmatch(name_key(name)))


def means_breathing(name: str) -> bool:
    """Such a column may hold a breathing wave or a breathing rate."""
    return bool(_BREATHING_WORD.fullmatch(name_key(name)))


def means_elapsed(label: str) -> bool:
    """Tell whether the heading says that its times count from the start."""
    return bool(_ELAPSED.search(label))


def kind_of(name: str, unit: str | None) -> Kind:
    """Return the kind of signal that a channel's name and unit point to, or "other"."""
    found = re.findall(r"[^\W\d_]+", name.casefold())
    if unit in (PER_MINUTE, "%") or any(map(_DERIVED_WORDS.fullmatch, found)):
        return "other"
    parts = [*found, *map("".join, pairwise(found))]
    # "ECG_RESP" and "PPG resp" are breathing, taken from those sensors; but "chest ECG" is a lead.
    if any(map(_BREATHING_WORD.fullmatch, found)):
        return "respiration"
    for kind, pattern in _KIND_WORDS.items():
        if any(map(pattern.fullmatch, parts)):
            return kind
    key = name_key(name)
    return "ecg" if _LEAD.fullmatch(key) or (unit == "mV" and _FRENCH_LEAD.fullmatch(key)) else "other"

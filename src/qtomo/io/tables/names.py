"""What the name of a column says: its role, and its unit."""

import functools
import re

SECONDS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("ms", "msec", "millisecond", "milliseconds"), 1e-3),
    **dict.fromkeys(("us", "µs", "μs", "usec", "microseconds"), 1e-6),
    **dict.fromkeys(("min", "mins", "minute", "minutes"), 60.0),
    **dict.fromkeys(("h", "hr", "hour", "hours"), 3600.0),
    "ns": 1e-9,
    "ps": 1e-12,
}
_RATE = re.compile(
    rf"\b(?:([km]?)(?:hz|cps)|s\^?[-⁻][1¹])\b|(?:/|\bper) ?({'|'.join(SECONDS)})\b|\brates?\b"
)

# Names that give a column its role, whatever the other columns are called.
WHOLE = {
    "label": "setting,settings,label,basis,projection,measurement,observable",
    "input": "input,inputs,input state,preparation,prep",
    "outcome": "outcome,outcomes,bits,bitstring,bit string,result",
    "count": "count,counts,coincidence,coincidences,coinc,cc,n",
    "time": "time,exposure,integration time,duration",
    "background": "background,accidentals",
    "value": "expectation,expectation value,value,mean",
    "error": "std err,stderr,error,std error,standard error,sigma,std,sem",
}
# Words anywhere in a name. The first group that has one of them decides.
_WORDS = {
    "stamp": "timestamp stamp date datetime clock when start started stop end epoch unix elapsed "
    "utc day",
    "error": "err error errors stderr sem sigma std stdev stddev sd se uncertainty",
    "reading": "single singles calibration expected predicted theory residual window variance",
    "dark": "dark",
    "background": "background backgrounds bg bkg accidental accidentals acc",
    "shots": "shots nshots trials pulses repetitions reps",
    "value": "expectation expectations expval expect ev correlation correlator stokes",
    "total": "total sum",
    "probability": "probability probabilities prob population fraction freq frequency normalised "
    "normalized",
    "count": "count counts coincidence coincidences coinc cc clicks events hits occurrences",
    "rate": "rate rates cps",
    "apparatus": "hwp qwp waveplate polariser polarizer position temperature humidity",
    "input": "input inputs prep prepared prepare preparation probe initial sent in",
    "outcome": "outcome outcomes bit bits bitstring result results",
    "label": "setting settings label basis bases projection projector measurement measured measure "
    "meas observable pauli operator output out analyser analyzer analysis",
    "parameter": "sample delay voltage bias state target phase theta angle wavelength detuning tau "
    "device experiment",
}
_DURATION = {"integration", "integ", "acquisition", "acq", "exposure", "duration", "dwell", "tint"}
_TIMED = "int gate count counting measurement meas live collection accumulation exp sampling total"
_NO_DURATION = "id no nr number index mode pulse delay counts coincidences rate"
_REPEATS = "run repeat repetition rep trial shot index idx iteration iter row line cycle job batch "
_REPEATS += "round replicate unnamed no nr"


def simple(name: str) -> str:
    """A column's name in lower case, without its unit."""
    return re.sub(r"[\W_]+", " ", re.split(r"[(\[]", name.lower())[0]).strip()


def has_whole_name(name: str, role: str) -> bool:
    signed = name.endswith(("+", "-", "−"))  # N+ is an outcome
    return role in WHOLE and not signed and simple(name) in WHOLE[role].split(",")


def words(name: str) -> list[str]:
    """Those of a name without its unit in brackets, and without numbers."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", re.split(r"[(\[]", name[:200])[0])
    return re.findall(r"[^\W\d_]+", spaced.lower())


@functools.lru_cache(1024)
def meaning(name: str) -> str:
    """A key of _WORDS, "duration", "time" (which may be a clock's), "repeat", or ""."""
    found = set(words(name))
    bare = found - {*SECONDS, "in"}
    if found.isdisjoint(f"{_WORDS['stamp']} {_NO_DURATION}".split()) and "#" not in name:
        timed = found & {"time", "times", "t"}
        if found & _DURATION or (timed and found & set(_TIMED.split())):
            return "duration"
        if (timed and bare == timed != {"t"}) or (
            found and bare <= {"t"} and found != {"h"} and (time_unit(name) or 0) >= 1e-3
        ):
            return "time" if timed or len(max(found, key=len)) > 2 else ""
    if name.strip() == "#" or (
        not found.isdisjoint(_REPEATS.split())
        and found <= {*_REPEATS.split(), "id", "number", "num", "measurement", "acquisition"}
    ):
        return "repeat"
    if re.fullmatch("[<⟨].*[>⟩]", name):
        return "value"
    role = next((role for role, known in _WORDS.items() if not found.isdisjoint(known.split())), "")
    return "rate" if role in ("count", "total", "") and per_second(name) else role


def time_unit(heading: str) -> float | None:
    """In seconds, from a heading such as "dwell (ms)", "time/s" or "integration_s"."""
    units = [x for x in re.findall(r"[^\W\d_]+", heading.lower()) if x in SECONDS]
    return SECONDS[units[-1]] if units else None


def per_second(heading: str) -> float | None:
    """The unit of a rate, in hertz. None if the heading is not that of a rate."""
    matches = list(_RATE.finditer(heading.lower().replace("_", " ")))
    if not matches:
        return None
    prefix, per = max(matches, key=lambda match: not match[0].startswith("rate")).groups()
    return 1 / SECONDS[per] if per else {"k": 1e3, "m": 1e6}.get(prefix, 1.0)


def outcome_spellings(name: str) -> list[str]:
    """What may be the outcome in a name such as "01", "n_01", "P(+-)" or "counts 0x1"."""
    noun = r"(?:counts?|coincidences?|coinc|cc|outcome|result|state|prob(?:ability)?|freq|rate|num)"
    text = re.sub(r"(?<=\S) *[(\[][^01+\-]*[)\]]$|(?<=\S) *[(\[]1/s[)\]]$", "", name[:80].lower())
    bare = re.sub(rf"^{noun}[ _:]*|[ _]*{noun}$", "", text)
    return [bare, re.sub(r"^[ncpf][ _]?", "", bare)]

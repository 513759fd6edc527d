"""What the name of a column says: its role, and its unit."""

import functools
import re

from ..._experiment.outcomes import outcome_indices
from ..._util.display import simple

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
    r"\b(?:(?P<prefix>[km]?)(?:hz|cps)|s\^?[-⁻][1¹]|(?P<minute>cpm))\b"
    rf"|(?:/|\bper) ?(?P<span>[1-9]\d{{0,5}})? ?(?P<unit>{'|'.join(SECONDS)})\b"
)
# Dates, and times of day.
STAMP = re.compile(
    r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{2,4}|\d{8}[T_ -]\d{4}|.*\d\d?:\d\d", re.ASCII
)
_BRIGHTNESS = re.compile(r"mu|μ|n ?bar|n mean|(mean|average) (n|photons?( number)?)|photons")
_CLICKS = re.compile(r"^(clicks?|photons?)[ _]*|[ _]*(clicks?|photons?)$")
_AS_FLOAT = re.compile(r"\d{1,6}[.,]0+|\d([.,]\d+)?e\+?0?[0-5]", re.ASCII)
_POPULATIONS = {"population", "populations", "pop", "excitation", "occupation"}
_NET = {"net", "corrected", "subtracted", "true"}

# Names that give a column its role, whatever the other columns are called.
_WHOLE_NAMES = {
    "label": "setting,settings,label,basis,projection,measurement,observable",
    "input": "input,inputs,input state,preparation,prep",
    "outcome": "outcome,outcomes,bits,bitstring,bit string,result",
    "count": "count,counts,coincidence,coincidences,coinc,cc,n",
    "time": "time,exposure,integration time,duration",
    "background": "background,accidentals",
    "value": "expectation,expectation value,value,mean",
    "error": "std err,stderr,error,std error,standard error,sigma,std,sem",
}
# Words that may stand anywhere in a name. The first group that has one of them decides. A "stamp"
# is a date or a time of day, a "reading" is a figure that no fit needs, such as the singles, and
# a "parameter" is what a sweep varies.
_WORDS = {
    "stamp": "timestamp stamp date datetime clock when start started stop end epoch unix utc day",
    "error": "err error errors stderr sem sigma std stdev stddev sd se uncertainty",
    "reading": "single singles calibration expected predicted theory residual window variance",
    "dark": "dark random randoms noise",
    "background": "background backgrounds bg bkg bkgd bgd accidental accidentals acc",
    "shots": "shots nshots trials pulses repetitions reps",
    "value": "expectation expectations expval expect ev correlation correlator stokes",
    "total": "total sum",
    "probability": "probability probabilities prob population fraction freq frequency normalised "
    "normalized",
    "count": "count counts coincidence coincidences coinc cc clicks events hits occurrences",
    "rate": "rate rates cps",
    "apparatus": "hwp qwp waveplate polariser polarizer position temperature humidity",
    "input": "input inputs prep prepared prepare preparation initial sent in",
    "outcome": "outcome outcomes bit bits bitstring result results",
    "label": "setting settings label basis bases projection projector measurement measured measure "
    "meas observable pauli operator output out analyser analyzer analysis",
    "parameter": "sample delay voltage bias state target phase theta angle wavelength detuning tau "
    "device experiment",
}
_DURATION = {"integration", "integ", "acquisition", "acq", "exposure", "duration", "dwell", "tint"}
_DURATION |= {"exptime", "inttime", "acqtime", "livetime"}
# Words that make a "time" a duration, and words that rule that out.
_TIMED = "int gate count counting measurement meas live collection accumulation exp sampling total"
_NO_DURATION = "id no nr number index mode pulse delay counts coincidences rate"
# Words for the number of a row or of a repeat.
_REPEATS = "run repeat repetition rep trial shot index idx iteration iter row line cycle job batch "
_REPEATS += "round replicate unnamed no nr"


def has_whole_name(name: str, role: str) -> bool:
    """Return whether this is one of the names that give a column this role outright."""
    # N+ and counts[0] name the counts of one outcome only.
    signed = re.search(r"[-+−]$|[(\[][-+01]{2,}[)\]]|\[[01]\]|\([-+01]\)", name) and role == "count"
    return role in _WHOLE_NAMES and not signed and simple(name) in _WHOLE_NAMES[role].split(",")


def _spaced(name: str) -> str:
    """Return the name in lower case, with spaces between the words of "CamelCase"."""
    return re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", name[:200]).lower()


def words(name: str) -> list[str]:
    """Return the words of a name, without its unit in brackets and without numbers."""
    return re.findall(r"[^\W\d_]+", re.split(r"[(\[]", _spaced(name))[0])


def _timing(name: str, found: set[str]) -> str:
    """Return "duration", "time" or "" for a name whose words are ``found``."""
    if "#" in name or not found.isdisjoint(f"{_WORDS['stamp']} {_NO_DURATION}".split()):
        return ""
    rest, timed = found - {*SECONDS, "in", "sum", "time", "times", "t"}, found & {"time", "times"}
    slow = (time_unit(name) or 0) >= 1e-3  # a shorter gate or window is the coincidence window
    if found & _DURATION or ((timed or "t" in found) and rest & set(_TIMED.split())):
        return "duration"
    if rest in ({"gate"}, {"window"}):
        return "duration" if slow else ""
    vague = (timed and rest <= {"real", "run"}) or rest in ({"elapsed"}, {"runtime"})
    return "time" if vague or (not rest and slow and found - {"s", "h", "ms", "min"}) else ""


@functools.lru_cache(2**13)  # for the widest table, with and without its units
def meaning(name: str) -> str:
    """Return what a name says that its column holds.

    That is a key of _WORDS, "duration", "time" (a duration or a time of day), "repeat", or "".
    """
    found = set(words(name))
    if timing := _timing(name, found):
        return timing
    if name.strip() == "#" or (
        not found.isdisjoint(_REPEATS.split())
        and found <= {*_REPEATS.split(), "id", "number", "num", "measurement", "acquisition"}
    ):
        return "repeat"
    if re.fullmatch("[<⟨].*[>⟩]", name):
        return "value"
    role = next((role for role, known in _WORDS.items() if not found.isdisjoint(known.split())), "")
    role = "count" if role == "background" and is_net(name) else role
    return "rate" if role in ("count", "total", "") and per_second(name) else role


def time_unit(heading: str) -> float | None:
    """Return the seconds in the unit of a heading such as "dwell (ms)" or "integration_s"."""
    units = [x for x in re.findall(r"[^\W\d_]+", heading.lower()) if x in SECONDS]
    return SECONDS[units[-1]] if units else None


def per_second(heading: str) -> float | None:
    """Return the unit of a rate in hertz, or None if the heading does not name a rate."""
    text = _spaced(heading).replace("_", " ")
    if not (match := _RATE.search(text)):
        return 1.0 if re.search(r"\b(count|coinc\w*)?rates?\b", text) else None
    if match["unit"]:
        return 1 / (int(match["span"] or 1) * SECONDS[match["unit"]])
    return 1 / 60 if match["minute"] else {"k": 1e3, "m": 1e6}.get(match["prefix"], 1.0)


def is_net(heading: str) -> bool:
    """Return whether the heading says that the background has been subtracted."""
    return not _NET.isdisjoint(re.findall("[a-z]+", _spaced(heading)))


def outcome_spellings(name: str) -> list[str]:
    """Return what may be the outcome in a name such as "01", "n_01", "P(+-)" or "counts 0x1".

    The first spelling lacks any noun, and the second also lacks a letter such as the n of "n01".
    """
    noun = "(?:counts?|coincidences?|coinc|cc|outcome|result|state|probability|prob|freq|rate|num"
    noun += "|spin|(?:state[ _])?(?:population|pop|probability|fraction))"
    text = re.sub(r" *[(\[](?:k?hz|cps|counts?|#|(?:1|#|counts)?/s)[)\]]$", "", name[:80].lower())
    bare = re.sub(rf"^{noun}[ _:]*|[ _]*{noun}$", "", text)
    lettered = re.fullmatch(r"(?:[a-z][01][ _]?){2,}", bare)  # A0B1
    return [bare, re.sub("[a-z]" if lettered else r"^[ncpf][ _]?", "", bare)]


def names_population(name: str) -> bool:
    """Return whether this names the population of a level, such as "excitation" or "P1"."""
    return not _POPULATIONS.isdisjoint(words(name)) or population_outcome(name) is not None


def population_outcome(name: str) -> int | None:
    """Return 0 or 1 if this names a qubit's population of that outcome, and else None."""
    spellings = outcome_spellings(name.lower().replace("excitation", "excited"))
    is_named = (len(name) > 1 and spellings[1] != name.lower()) or name.lower() in (
        "excited",
        "ground",
    )
    return next(iter(outcome_indices(spellings, 1).values()), None) if is_named else None


def names_shots(name: str) -> bool:
    """Return whether this is what SDKs call a list of single shots."""
    return words(name)[-1:] in (["memory"], ["samples"], ["measurements"])


def outcome_digits(name: str) -> str:
    """Return the digits of a detector's outcome such as "01", "n_2" or "3 clicks", or ""."""
    if said := re.fullmatch("(no ?)?clicks?", simple(name)):
        return "0" if said[1] else "1"
    digits = outcome_spellings(_CLICKS.sub("", name[:200].lower()))[-1]
    if _AS_FLOAT.fullmatch(digits):  # a spreadsheet turns 10 into 10.0 or 1e1
        digits = f"{float(digits.replace(',', '.')):g}"
    return digits if digits.isascii() and digits.isdecimal() and len(digits) < 12 else ""


def is_brightness(name: str) -> bool:
    """Return whether this names the mean photon number of coherent probes."""
    return bool(_BRIGHTNESS.fullmatch(simple(name)))


def is_probe(name: str) -> bool:
    """Return whether this may name the states that probe a detector."""
    return meaning(name) == "input" or words(name)[:1] == ["probe"] or is_brightness(name)


def section_title(comment: str) -> str:
    """Return the text of a comment, or "" if it only numbers or dates the rows below it."""
    title = comment.strip("#% \t,;")
    return "" if meaning(title) in ("repeat", "stamp") or STAMP.match(title[:200]) else title

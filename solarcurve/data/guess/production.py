"""Which series of an unknown file is the plant's output, and in what unit.

A candidate is a column in one group of rows, with the sign that makes it positive, and as its rises if it counts
upward. Production follows the sun and is still at night. Names only choose among the candidates that do.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any

import numpy as np

from solarcurve.data.guess.columns import NOT_A_READING, ColumnGuess, unit_named, weather_named
from solarcurve.data.guess.daylight import SAME_NOON, Course, counts_upward, hours_apart
from solarcurve.data.guess.logs import PLANTS, Log
from solarcurve.data.io.files import names_inverters
from solarcurve.data.io.table import Field, Table, words
from solarcurve.data.source import Column
from solarcurve.data.units import UNITS, spell_unit
from solarcurve.errors import InputError
from solarcurve.formatting import number, quote

_POWER = UNITS["power"]
# Matched against a name's lower-case words.
_ENERGY = r"energ|yield|ertrag|发电量|電力量|발전량"
_RATE = r"power|leistung|puissance|pot[eê]n[cz]|vermogen|watt|мощност|功率|\b(p ?[ad]c|ac ?p|p ?mp|ppv|p|wac)(\b|\d)"
_OUTPUT = rf"{_ENERGY}|{_RATE}|produ[ckz]|generat|erzeug|opwek|выработк|发电|発電|발전"
_SOLAR = r"solar|\bpv|output"
_EXPORT = r"export|inject|feed|einspeis|teruglever|immess|immission|vertid|\bto grid|\b2 8 \d"
_MODELLED = r"expected|forecast|predict|estimat|clear|theor|simul"
_OTHER_USE = rf"consum|verbrauch|purchas|import|charg|load|batter|bezug|{_MODELLED}"
# These follow the sun as well.
_OTHER_QUANTITY = (
    r"volt|spannung|current|strom\b|\bamp|\b[uvi] ?([ad]c|pv|mp|sc|oc)|elevation|altitude|\b(uvi?|lux|sun)\b|sunshine"
)
_NEVER_POWER = r"factor|reactive|apparent|blind|efficien|ratio\b|specific|revenue|co2|\b(k?var?h?|kwp|eur|usd)\b"
_OTHER_UNIT = r"[(\[]\s*(m?a|k?v|hz|%|h|°)\s*[)\]]"
# A word that says which quantity a series is, or where in the circuit it is measured. Any other may name an array.
_ROLE = rf"{_OUTPUT}|{_SOLAR}|{_EXPORT}|{_OTHER_USE}|^([ad]c|[km]?wh?)$|input|activ|grid|netz|total|gesamt|sum|^all$"

_NEAR_FIT = 0.1  # of R², within which two candidates follow the sun equally well
_NEAR_SIZE = 0.85  # such as AC to DC
_LEAST_RATIO = 0.7  # of output to what a model of it, or its DC side, gives
_MOST_UNEQUAL = 5  # between two arrays that only their values show to be such
_NEAR_HOURS = 0.75  # of the hours in which one array produces, the share in which another on its site does
_OF_CAPACITY = (0.1, 1.3)  # where a peak lies
_OF_EITHER = (500, 1500)  # the peak of a balcony in W, and of a central inverter in kW
_MOST_SHARE = 1.05  # the peak of output that is divided by the capacity
_OF_LIGHT = (300, 1400)  # where the peak of irradiance in W/m² lies

SHARE = "share"  # as a unit: of the capacity


@dataclass(frozen=True)
class Answers:
    """What the user has settled."""

    timezone: str | None = None
    power: tuple[str, ...] = ()
    unit: str | None = None
    where: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    capacity_kw: float | None = None
    date_order: str | None = None


@dataclass(frozen=True)
class Candidate:
    logs: tuple[Log, ...]  # several if they are summed, like the names
    names: tuple[str, ...]
    text: str  # the words that describe it
    unit: str | None  # as the file states it
    course: Course

    @property
    def title(self) -> str:
        labels = [label for own in self.logs[0].labels.values() for label in own]
        return " ".join(labels if self.is_value_column and labels else [*labels, self.names[0]])

    @property
    def is_value_column(self) -> bool:
        log, name = self.logs[0], self.names[0]
        return log.is_value_column(log.table.find(name)) and not re.search(_OUTPUT, words(name))

    @property
    def is_named(self) -> bool:
        return bool(self.unit or re.search(f"{_OUTPUT}|{_SOLAR}|{_EXPORT}", self.text))

    @property
    def follows_sun(self) -> bool:
        return self.course.follows_sun(self.logs[0].noon, closely=bool(re.search(_OTHER_USE, self.text)))


@dataclass(frozen=True)
class Production:
    guess: ColumnGuess
    log: Log  # of its first part
    where: dict[str, Any]
    sum_over: str | None
    has_rivals: bool  # the table holds other plants too, so the user must choose


def guess_production(logs: Sequence[Log], answers: Answers) -> Production | None:
    """None if nothing in the file looks like power."""
    candidates = [it for log in logs for it in _candidates(log, answers.power)]
    sunny = [it for it in candidates if it.follows_sun]
    unjudged = [it for it in candidates if it.is_named and not it.course.is_known]
    pool = sunny or unjudged or [it for it in candidates if answers.power or it.is_named]
    if not pool:
        return None
    wholes = _summed_over_rows(pool if answers.power else _summed_over_columns(pool))
    best, *others = _ranked(wholes)
    siblings = _siblings(best, others) if sunny and not (answers.power or answers.where) else []
    question = _ask_about_siblings(best, siblings)
    if siblings and not question:
        best = _sum([best, *siblings])
        others = [it for it in others if not any(it is sibling for sibling in siblings)]
    unit, reason = _unit(best, sunny, answers)
    doubt = _doubt(best, others, answers) if sunny or unjudged else "it does not follow the sun"
    if doubt and not answers.power:
        question = f"{doubt}. Give --power with the plant's output, be it {quote(best.names[0])} or another column"
    elif sunny and not (answers.power or answers.where) and (use := _use_beside_export(best, others)):
        question = f"this is export, and {quote(use.title)} may take more of the output. Give --power for each part"
    if unit and unit != SHARE and _POWER[unit].amount and _may_be_counter(best):
        question = "it only rises, but too few hours show whether it is a counter. Give a file of a whole day or more"
    course, scale = best.course, best.course.sign
    if unit == SHARE and answers.capacity_kw:
        unit, scale = "kW", scale * answers.capacity_kw
    cumulative = course.is_counter and _POWER[unit or "kWh"].amount
    remarks = {
        question or reason: True,
        "it counts upward": cumulative,
        "it is negative by day": course.sign < 0,
        "these are summed, as parts of one plant": (best.names[1:] or siblings) and not (answers.power or question),
        "this is export, which is not production if the site uses some itself": re.search(_EXPORT, best.text),
    }
    guess = ColumnGuess(
        Column(column=best.names, unit=unit, cumulative=cumulative, scale=scale),
        "; ".join(remark for remark, applies in remarks.items() if applies),
        tuple(dict.fromkeys(it.title for it in others if it.is_named or not best.is_named)),
        course.codes,
        is_open=bool(question) or unit is None,
    )
    return Production(guess, best.logs[0], *_selection(best, logs), _has_rivals(best, others))


def _candidates(log: Log, named: tuple[str, ...]) -> Iterator[Candidate]:
    """With columns that the user `named`, only their sum."""
    found = []
    for column in map(log.table.find, named) if named else log.fields:
        described = log.described(column)
        if (named or _may_be_power(described)) and (course := log.course(column.name)):
            unit = unit_named("power", described)
            if named or not (course.is_counter and unit and not _POWER[unit].amount):  # else the day's peak so far
                found.append(Candidate((log,), (column.name,), words(described.name), unit, course))
    yield from [replace(_sum(found), logs=(log,), names=named)] if named and found else found


def _may_be_power(column: Field) -> bool:
    text = words(column.name)
    if re.search(f"{NOT_A_READING}|{_NEVER_POWER}", re.sub(r"\d+ min\b", "", text)):
        return False
    if column.unit:
        return column.unit in _POWER
    if weather_named(column) or re.search(_OTHER_UNIT, column.name.casefold()):
        return False
    return bool(re.search(_OUTPUT, text) or not re.search(_OTHER_QUANTITY, text))


# Parts of one plant.


def _sum(parts: Sequence[Candidate]) -> Candidate:
    return replace(
        parts[0],
        logs=tuple({id(log): log for it in parts for log in it.logs}.values()),
        names=tuple(dict.fromkeys(name for it in parts for name in it.names)),
        course=reduce(Course.plus, (it.course for it in parts)),
    )


def _unnumbered(name: str) -> str:
    """A name with # for its numbers, and for a letter that counts phases or parts."""
    lettered = re.sub(r"\b[abcrst]$|(?<=phase )[abcrst]\b|^[abc](?= phase)", "#", words(name))
    return re.sub(r"\d+", "#", lettered.removesuffix(" #")) if re.search(r"\d", lettered) else lettered


def _gathered(candidates: Sequence[Candidate], keys: Sequence[object]) -> list[list[Candidate]]:
    """Those with the same key together, if they are of one kind and run together."""
    groups: list[tuple[object, list[Candidate]]] = []
    for candidate, key in zip(candidates, keys, strict=True):
        course = candidate.course
        kind = (key, candidate.unit, course.sign, course.is_counter)
        alike = (it for own, it in groups if own == kind and _run_together(it[0], candidate))
        if group := next(alike, None):
            group.append(candidate)
        else:
            groups.append((kind, [candidate]))
    return [group for _, group in groups]


def _run_together(one: Candidate, other: Candidate) -> bool:
    """Whether their periods overlap, and they peak at about the same hour."""
    return _overlap(one, other) and not hours_apart(one.course.noon, other.course.noon) > SAME_NOON


def _overlap(one: Candidate, other: Candidate) -> bool:
    mine, its = one.logs[0].times, other.logs[0].times
    return bool(max(mine.min(), its.min()) <= min(mine.max(), its.max()))


def _without_their_total(parts: list[Candidate]) -> list[list[Candidate]]:
    """A part that is the sum of the others, as a meter's register 2.8.0 is of its tariffs, stands alone."""
    *rest, largest = sorted(parts, key=lambda it: it.course.total)
    is_total = rest[1:] and np.isclose(sum(it.course.total for it in rest), largest.course.total, rtol=0.01)
    return [[largest]] if is_total else [parts]


def _summed_over_columns(candidates: Sequence[Candidate]) -> list[Candidate]:
    """Columns whose names differ by a number alone, as those of inverters, strings, phases and tariffs do."""

    def kind(candidate: Candidate) -> object:
        name = _unnumbered(candidate.names[0])
        is_part = names_inverters(name, ()) or (candidate.is_named and not re.search(PLANTS, name))
        return id(candidate.logs[0]), name if is_part and "#" in name else candidate.names

    keys = list(map(kind, candidates))
    return [_sum(parts) for group in _gathered(candidates, keys) for parts in _without_their_total(group)]


def _summed_over_rows(candidates: Sequence[Candidate]) -> list[Candidate]:
    """Groups of rows that belong to inverters, or whose labels differ by a number alone and are not of plants."""

    def kind(column: str, labels: tuple[str, ...]) -> object:
        if names_inverters(column, labels):
            return None
        return labels if re.search(PLANTS, words(column)) else tuple(map(_unnumbered, labels))

    def label_keys(candidate: Candidate) -> object:
        labels = candidate.logs[0].labels
        return candidate.names, candidate.unit, [kind(*it) for it in labels.items()]

    groups = _gathered(candidates, list(map(label_keys, candidates)))
    # Beside the columns of each part, the whole plant's value may be repeated in every part's row.
    repeats = [len({it.course.total for it in group}) == 1 for group in groups]
    groups = [
        group[:1] if repeat and not all(repeats) else group for group, repeat in zip(groups, repeats, strict=True)
    ]
    return [_sum(parts) for group in groups for parts in _without_their_total(group)]


def _siblings(best: Candidate, others: Sequence[Candidate]) -> list[Candidate]:
    """Series that differ from the best only by a name of their own, as East and West do. None if it is their total."""

    def split(candidate: Candidate) -> tuple[set[str], set[str]]:
        """The words that give its role, and the rest."""
        found = {it for it in candidate.text.replace("solar", "pv").split() if not it.isdigit()}
        roles = {it for it in found if re.search(_ROLE, it) or names_inverters(it, ())}
        return roles, found - roles

    def kind(candidate: Candidate) -> object:
        course = candidate.course
        place = candidate.names if candidate.is_value_column else candidate.logs[0].labels
        return place, split(candidate)[0], candidate.unit, course.sign, course.is_counter, _name_rank(candidate)

    def is_named_apart(candidate: Candidate) -> bool:
        mine, its = split(best)[1], split(candidate)[1]
        return bool(mine - its and its - mine) and not re.search(PLANTS, " ".join(mine ^ its))

    if any(re.search(PLANTS, words(column)) for column in best.logs[0].labels):
        return []
    found: list[Candidate] = []
    for it in others:
        # Counters of the day and of the lifetime rise alike.
        is_repeat = it.course.is_counter and any(_have_one_total([it], known) for known in (best, *found))
        may_be_output = best.is_named or it.course.fit > best.course.fit - _NEAR_FIT
        shares_day = _overlap(it, best) and hours_apart(it.course.noon, best.course.noon) < 2 * SAME_NOON
        if kind(it) == kind(best) and is_named_apart(it) and may_be_output and shares_day and not is_repeat:
            found.append(it)
    return [] if found[1:] and _have_one_total(found, best) else found


def _have_one_total(parts: Sequence[Candidate], whole: Candidate) -> bool:
    return bool(np.isclose(sum(it.course.total for it in parts), whole.course.total, rtol=0.02))


def _ask_about_siblings(best: Candidate, siblings: Sequence[Candidate]) -> str | None:
    """A question, unless the values show each to be an array of its own."""
    for it in siblings:
        faces_alike = hours_apart(it.course.noon, best.course.noon) < 1
        if not _NEAR_HOURS * best.course.lit_hours < it.course.lit_hours < best.course.lit_hours / _NEAR_HOURS:
            other_use = "a load"
        elif faces_alike and it.course.total > _LEAST_RATIO * best.course.total:
            other_use = "the same output again"
        elif not best.is_named and (faces_alike or it.course.total < best.course.total / _MOST_UNEQUAL):
            other_use = "another quantity"
        else:
            continue
        label = next(iter(best.logs[0].labels), None) if best.is_value_column else None
        flag = f"--where {quote(f'{label}=VALUE')}" if label else "--power COLUMN"
        return f"{quote(it.title)} may be another array, or {other_use}. Give {flag} for each that counts"
    return None


def _selection(best: Candidate, logs: Sequence[Log]) -> tuple[dict[str, Any], str | None]:
    """The plant file's `where` and `sum_over`."""
    where: dict[str, Any] = {}
    sum_over = None
    for column in best.logs[0].labels:
        kept = list(dict.fromkeys(label for log in best.logs for label in log.labels[column]))
        takes_turns = len(kept) > len(best.logs)
        if len(kept) == len({label for log in logs for label in log.labels[column]}) and not (takes_turns or sum_over):
            sum_over = column
        else:
            where[column] = kept if kept[1:] else kept[0]
    return where, sum_over


# Choosing among the candidates.


def _name_rank(candidate: Candidate) -> tuple[bool, ...]:
    text = candidate.text
    return (
        bool(re.search(_OTHER_USE, text)),
        not candidate.course.is_on_time(candidate.logs[0].noon),
        not candidate.is_named,
        bool(re.search(_EXPORT, text)),
        not re.search(r"(\b|\d)[pw]?ac(\b|\d)", text),
    )


def _ranked(candidates: Sequence[Candidate]) -> list[Candidate]:
    """The likeliest first. Of those that follow the sun equally well, the largest is the whole plant."""
    rank = min(map(_name_rank, candidates))
    tied = [it for it in candidates if _name_rank(it) == rank]
    closest = max(it.course.fit for it in tied)
    tied = [it for it in tied if not it.course.fit < closest - _NEAR_FIT]

    def size(candidate: Candidate) -> float:
        unit = _POWER[candidate.unit or _unit_by_size(candidate)]
        if not candidate.unit:  # one logger writes like columns in one unit
            alike = (_POWER[_unit_by_size(it)] for it in tied if not it.unit)
            unit = min((it for it in alike if it.amount == unit.amount), key=lambda it: it.factor)
        return candidate.course.energy_in(unit)

    largest = max(map(size, tied))
    best = min(
        [it for it in tied if size(it) >= _NEAR_SIZE * largest] or tied,
        key=lambda it: (bool(re.search(r"dc(\b|\d)", it.text)), it.course.is_counter, len(it.names) * len(it.logs)),
    )
    return [best, *sorted((it for it in candidates if it is not best), key=_name_rank)]


def _has_rivals(best: Candidate, others: Sequence[Candidate]) -> bool:
    """Whether the same column goes on in another period, or is as likely in other rows and not their total here."""
    if any(it.names == best.names and not _overlap(it, best) for it in others):
        return True
    alike = [it for it in others if it.names == best.names and _name_rank(it) == _name_rank(best)]
    are_parts = sum(len(it.logs) for it in alike) > 1
    if not alike or (are_parts and _have_one_total(alike, best)):
        return False
    return not best.is_value_column or any(re.search(PLANTS, words(column)) for column in best.logs[0].labels)


def _use_beside_export(best: Candidate, others: Sequence[Candidate]) -> Candidate | None:
    """Where no column gives production, one that shows the site to keep some of it, such as a battery's charging."""
    if not re.search(_EXPORT, best.text):
        return None
    uses = (it for it in others if it.is_named and not re.search(f"{_EXPORT}|{_MODELLED}", it.text))
    return next((it for it in uses if it.course.sign > 0 and it.course.is_on_time(best.course.noon)), None)


def _may_be_counter(candidate: Candidate) -> bool:
    """Energy per row only rises too, in the hours of one morning."""
    course, values = candidate.course, candidate.logs[0].numbers(candidate.names[0])
    return not (course.is_counter or course.is_known) and counts_upward(values * course.sign)


def _doubt(best: Candidate, others: Sequence[Candidate], answers: Answers) -> str | None:
    """Why a series that follows the sun, and that no name calls power, may be something else."""
    log = best.logs[0]
    if best.is_named:
        return None
    if any(weather_named(it) not in (None, "temp_air", "temp_module") for it in log.fields):
        return "it follows the sun, but stands among weather"
    is_sized = best.course.is_counter or ((answers.unit or answers.capacity_kw) and not others)
    if _OF_LIGHT[0] < best.course.peak < _OF_LIGHT[1] and not is_sized:
        return "it follows the sun, but may be irradiance"
    return None


# The unit.


def _unit(best: Candidate, sunny: Sequence[Candidate], answers: Answers) -> tuple[str | None, str]:
    """The unit, or None if the user must give it; and the reason."""
    if answers.unit:
        return answers.unit, "the unit is the one given"
    course, capacity_kw = best.course, answers.capacity_kw
    usual = _unit_by_size(best)
    units = [name for name, unit in _POWER.items() if name != "Ws" and (unit.amount or not course.is_counter)]
    units.sort(key=lambda name: _POWER[name].amount != _POWER[usual].amount)
    witnesses = {"the unit is the file's": [best.unit] if best.unit else []}
    if not best.unit:
        energies = [it.course.energy_in(_POWER[it.unit]) for it in sunny if it.unit]
        agreeing = [it for it in units if np.isclose(energies, course.energy_in(_POWER[it]), rtol=0.1).any()]
        titled = _units_in_title(best.logs[0].table, units)
        witnesses = {
            "in this unit it agrees with another column": agreeing,
            "the unit stands above the table": titled,
            "the unit is judged from the capacity": units if capacity_kw else [],
            f"the unit is judged from a peak of {number(course.peak)}": [usual],
        }
        if not (agreeing or titled) and (question := _ask_about_unit(best, capacity_kw)):
            return None, f"a peak of {number(course.peak)} may be {question}"
    for reason, proposed in witnesses.items():
        for unit in proposed:
            if not capacity_kw or _fits(course, unit, capacity_kw):
                return unit, reason
    stated = f" {best.unit}" if best.unit else ""
    return (
        None,
        f"a peak of {number(course.peak)}{stated} does not fit {capacity_kw:g} kW. Give --unit, or another --capacity",
    )


def _is_amount(candidate: Candidate) -> bool:
    is_state = candidate.logs[0].table.declared.holds or re.search("power|leistung", candidate.text)
    return candidate.course.is_counter or bool(re.search(_ENERGY, candidate.text) and not is_state)


def _hourly_peak(candidate: Candidate) -> float:
    return candidate.course.peak_in(_POWER["kWh" if _is_amount(candidate) else "kW"])


def _logs_watts(candidate: Candidate) -> bool:
    """A roof's logger writes watts without a fraction, and home automation sees no large plant."""
    return candidate.course.is_whole or candidate.logs[0].table.declared.holds


def _unit_by_size(candidate: Candidate) -> str:
    """Most plants that log a peak of thousands are roofs that log watts."""
    is_watts = _hourly_peak(candidate) > (100 if _logs_watts(candidate) else _OF_EITHER[0])
    return ("W" if is_watts else "kW") + "h" * _is_amount(candidate)


def _may_be_amount(candidate: Candidate) -> bool:
    """Whether it is taken for power though its name does not say so, and the difference matters."""
    is_power = candidate.logs[0].table.declared.holds or re.search(_RATE, candidate.text)
    return not (is_power or _is_amount(candidate) or np.isclose(candidate.course.step_hours, 1))


def _fits(course: Course, unit: str, capacity_kw: float) -> bool:
    return _OF_CAPACITY[0] < course.peak_in(_POWER[unit]) / capacity_kw < _OF_CAPACITY[1]


def _ask_about_unit(candidate: Candidate, capacity_kw: float | None) -> str | None:
    """The readings that the size of the values leaves open, and the flags that settle it."""
    course, usual = candidate.course, _unit_by_size(candidate)
    may_be_share = course.peak <= _MOST_SHARE and not _is_amount(candidate)
    if not capacity_kw:
        if may_be_share:
            return f"in kW, kWh or MW, or a share of the capacity. Give --unit; or --capacity and --unit {SHARE}"
        most = np.inf if course.is_counter else _OF_EITHER[1]  # a large plant's meter counts kWh with a fraction
        is_either = _OF_EITHER[0] < _hourly_peak(candidate) < most and not _logs_watts(candidate)
        if _may_be_amount(candidate):
            sizes = ("W", "kW") if is_either else (usual,)
            return f"in {', '.join(f'{it} or {it}h' for it in sizes)}. Give --unit or --capacity"
        return f"in {usual} or k{usual}. Give --unit or --capacity" if is_either else None
    fitting = [it for it in ("W", "kW", "MW") if _fits(course, it, capacity_kw)]
    if fitting and _may_be_amount(candidate) and _fits(course, f"{fitting[0]}h", capacity_kw):
        return f"in {fitting[0]} or {fitting[0]}h. Give --unit"
    if may_be_share and capacity_kw > _OF_CAPACITY[1] and course.peak > _OF_CAPACITY[0]:
        return f"a share of the capacity. Give --unit {SHARE}, or another unit"
    return None


def _units_in_title(table: Table, units: Sequence[str]) -> list[str]:
    """The one unit that the lines above the names give. One that follows a number belongs to that number."""
    written = re.findall(r"(?<![\w/])(?<!\d[ ,;])([kKM]?W[hH]?)(?![\w/])", table.title)
    found = {unit for it in written if (unit := spell_unit(it)) in units}
    return sorted(map(str, found)) if len(found) == 1 else []


def explain_unread(table: Table, taken: set[str]) -> tuple[str, str]:
    """For a file in which nothing was recognised: the likeliest column of power, and what the user should do."""
    for column in table.fields:
        if column.name not in taken and (column.unit in _POWER or re.search(_OUTPUT, words(column.name))):
            try:
                table.numbers(column.name)
            except InputError as error:
                return column.name, str(error).removeprefix(table.origin).lstrip(",: ")
    return "", "no column follows the sun or is named as weather. Give --power COLUMN, or delete this [[data]] table"

"""Ensembles of power from many model chains, many members of the weather, or both (Mayer & Yang 2023)."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from solarcurve.physics.chain import WEATHER_COLUMNS
from solarcurve.physics.chain_choices import SEARCHED_STAGES, open_choices
from solarcurve.physics.system import System

MOST_PROVIDERS = 12  # more members than this are one model's ensemble, and get no weights of their own

Chains = list[dict[str, str]]
"""For each chain, the models that replace the curve's own."""

_RANDOM_CHAINS = 30
_IRRADIANCES = ("ghi", "poa_global", "dni", "dhi")


def own_chain(choices: Mapping[str, Sequence[str]], random: np.random.Generator) -> Chains:
    return [{}]


def random_chains(choices: Mapping[str, Sequence[str]], random: np.random.Generator) -> Chains:
    return [{stage: str(random.choice(names)) for stage, names in choices.items()} for _ in range(_RANDOM_CHAINS)]


def covering_chains(choices: Mapping[str, Sequence[str]], random: np.random.Generator) -> Chains:
    """As few chains as let every model of every stage appear, with a stage's models about equally often."""
    count = max(map(len, choices.values()), default=1)
    dealt = {stage: random.permutation(np.resize(random.permutation(names), count)) for stage, names in choices.items()}
    return [{stage: str(names[number]) for stage, names in dealt.items()} for number in range(count)]


@dataclass(frozen=True)
class Ensemble:
    draw: Callable[[Mapping[str, Sequence[str]], np.random.Generator], Chains]
    varies_weather: bool


ENSEMBLES = {
    "chains": Ensemble(covering_chains, varies_weather=False),
    "random_chains": Ensemble(random_chains, varies_weather=False),
    "weather": Ensemble(own_chain, varies_weather=True),
    "weather_chains": Ensemble(covering_chains, varies_weather=True),
}


def draw_chains(ensemble: str, system: System, columns: Collection[str], seed: int) -> Chains:
    """The chains of an ensemble. A stage varies even if [chain] names its model, but not if a sensor settles it."""
    unsettled = system.replace(chain=system.chain.replace(**dict.fromkeys(SEARCHED_STAGES)))
    return ENSEMBLES[ensemble].draw(open_choices(unsettled, columns), np.random.default_rng(seed))


def member_columns(columns: Iterable[str]) -> dict[str, list[str]]:
    """For each standard column that has members, their columns in the order of their numbers."""
    found: dict[str, list[str]] = {}
    for column in sorted(columns, key=lambda column: (len(column), column)):
        name, is_member, _ = column.partition("@")
        if is_member and name in WEATHER_COLUMNS:
            found.setdefault(name, []).append(column)
    return found


def member_weather(
    ensemble: str, chains: Chains, weather: pd.DataFrame
) -> Iterator[tuple[dict[str, str], pd.DataFrame]]:
    """Each member's models and weather. The weather's members and the chains are paired off until each is used."""
    members = member_columns(weather.columns)
    summary = weather.drop(columns=[column for columns in members.values() for column in columns])
    if not ENSEMBLES[ensemble].varies_weather:
        members = {}
    for number in range(max([len(chains), *map(len, members.values())])):
        own = {name: weather[columns[number % len(columns)]] for name, columns in members.items()}
        yield chains[number % len(chains)], _with_member(summary, own)


def _with_member(summary: pd.DataFrame, member: Mapping[str, pd.Series]) -> pd.DataFrame:
    """The summary fills a member's gaps. Irradiances without members go, or they would overrule those with."""
    if "ghi" in member or "poa_global" in member:
        summary = summary.drop(columns=[name for name in _IRRADIANCES if name in summary and name not in member])
    return summary.assign(**{name: np.where(values.isna(), summary[name], values) for name, values in member.items()})

"""The tables of Meflah et al. (2024) beside the same fits on NREL's mPERT modules (Marion et al. 2014).

The paper's measurements are not public, so its figures cannot be reproduced, only compared. The rows marked
"synthetic" are drawn from its equations, and show no more than that the fit recovers them.
"""

import io
import logging
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from experiments.common import argument_parser, publish
from solarcurve import regress
from solarcurve.models.regressions import METHODS

# Tables 4 to 6 of the paper, for each method in turn: intercept [W], per W/m², per °C, R², RMSE [W].
PAPER = {
    "micromorph": [
        (1.054, 0.1, None, 0.988, 2.089),
        (0.2191, 0.1013, -0.03552, 0.988, 2.045),
        (0.1498, 0.101, -0.05334, 0.989, 2.014),
    ],
    "amorphous": [
        (3.177, 0.088, None, 0.99, 1.636),
        (3.974, 0.0896, -0.0264, 0.99, 1.62),
        (4.186, 0.08909, -0.03407, 0.99, 1.632),
    ],
    "mono": [
        (10.652, 0.143, None, 0.981, 3.8),
        (24.85, 0.1572, -0.562, 0.991, 2.582),
        (24.9, 0.146, -0.5649, 0.991, 2.58),
    ],
    "poly": [
        (15.77, 0.079, None, 0.95, 3.267),
        (18.76, 0.08314, -0.1135, 0.955, 3.039),
        (17.78, 0.0813, -0.08587, 0.957, 3.062),
    ],
}
# Table 3: nameplate and highest measured power [W]. The poly module is 135 W in table 2.
PAPER_PEAKS = {"micromorph": (110, 108.693), "amorphous": (100, 97.989), "mono": (185, 177.675), "poly": (115, 107.533)}
_TERMS = ("intercept", "irradiance", "temperature")


def paper_fits() -> Iterator[dict[str, Any]]:
    for module, rows in PAPER.items():
        nameplate, peak = PAPER_PEAKS[module]
        for method, (*coefficients, r2, rmse) in zip(METHODS, rows, strict=True):
            terms = dict(zip(_TERMS, coefficients, strict=True))
            yield {
                "group": module,
                "method": method,
                "coefficients": terms,
                "r2": r2,
                "rmse": rmse,
                "nameplate": nameplate,
                "peak": peak,
            }


def synthetic_fits() -> Iterator[dict[str, Any]]:
    random = np.random.default_rng(0)
    rows = pd.DataFrame({"G": random.uniform(200, 1100, 10_000), "T": random.uniform(20, 60, 10_000)})
    for module, (_, (intercept, slope, per_degree, _, rmse), _) in PAPER.items():
        power = intercept + slope * rows["G"] + per_degree * rows["T"] + random.normal(0, rmse, len(rows))
        result = regress(rows.assign(P=power), "P", "G", temp_module="T", nameplate=PAPER_PEAKS[module][0], track=False)
        yield {**result.fits[1], "group": module, "peak": np.nan}


def read_matrices(folder: Path) -> pd.DataFrame:
    """Every module's flash tests, with power also scaled to 100 W at standard test conditions."""
    matrices = []
    for path in sorted(folder.glob("*.txt")):
        text = path.read_text(encoding="utf-8-sig")
        rows = pd.read_csv(io.StringIO(text[text.index("seqno,date") :]))
        rated = rows.query("irradiance == 1000 and temperature == 25")["p_mp"].mean()
        technology = re.findall(r"Technology: (.*)", text)[0].strip()
        matrices.append(
            rows.assign(module=path.stem, technology=technology, rated=rated, scaled=100 * rows["p_mp"] / rated)
        )
    return pd.concat(matrices, ignore_index=True)


def outdoor_fits(path: Path, nameplate: float) -> list[dict[str, Any]]:
    temperatures = {
        "temp_module": "PV module back surface temperature (degC)",
        "temp_air": "Dry bulb temperature (degC)",
    }
    result = regress(
        path, "Pmp (W)", "POA irradiance CMP22 pyranometer", **temperatures, nameplate=nameplate, track=False
    )
    return [{**fit, "group": "multi-Si"} for fit in result.fits]


def compare(data: Path) -> pd.DataFrame:
    matrices = read_matrices(data / "mpert/matrices")
    flashed = regress(
        matrices, "scaled", "irradiance", temp_module="temperature", by="technology", nameplate=100, track=False
    )
    rated = matrices.query("module == 'mSi0251'")["rated"].iloc[0]
    sources = {
        "paper": paper_fits(),
        "synthetic": synthetic_fits(),
        "mPERT outdoors": outdoor_fits(data / "mpert/Golden_mSi0251.csv", rated),
        "mPERT matrices": flashed.fits,
    }
    rows = [
        {
            "data": source,
            "module": fit["group"],
            "method": fit["method"],
            **fit["coefficients"],
            **{key: fit.get(key) for key in ("n", "r2", "rmse")},
            "rmse_percent": 100 * fit["rmse"] / fit["nameplate"],
            "held_out_percent": 100 * fit.get("held_out", {}).get("rmse", np.nan) / fit["nameplate"],
            "peak_percent": 100 * fit["peak"] / fit["nameplate"],
        }
        for source, fits in sources.items()
        for fit in fits
    ]
    return pd.DataFrame(rows).astype({"n": "Int64"}).set_index(["data", "module", "method"])


def draw(table: pd.DataFrame) -> Figure:
    errors = table.drop("synthetic", level="data")["rmse_percent"].unstack("method", sort=False)
    axes = (figure := Figure(figsize=(7, 6))).subplots()
    errors.set_axis([f"{module} ({data})" for data, module in errors.index]).plot.barh(ax=axes, width=0.8)
    axes.set(xlabel="RMSE, % of nameplate", ylabel="")
    axes.invert_yaxis()
    return figure


def main() -> None:
    arguments = argument_parser(__doc__).parse_args()
    logging.getLogger("solarcurve").setLevel(logging.ERROR)  # the table shows the row counts that it would warn of
    print(__doc__)
    table = compare(arguments.data)
    publish("meflah", arguments.out, table, draw(table), digits=4)


if __name__ == "__main__":
    main()

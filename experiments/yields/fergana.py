"""Abduraimov & Kuchkarov (2026), Am. J. Mod. Energy 12, 9: Tables 3, 5 and 6, with nothing tuned to match."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from experiments.common import argument_parser, publish
from solarcurve.physics.yields.monthly import DAYS_IN_MONTH, MONTHS, spread_months
from solarcurve.physics.yields.textbook_sun import extraterrestrial_irradiation
from solarcurve.pipelines.plant_file import PlantFile
from solarcurve.pipelines.yields.monthly import compare, monthly_yield
from solarcurve.pipelines.yields.results import MonthlyYield

LATITUDE = 40.384
# Table 3, in kWh/m² a day, and Table 5, in kWh/kWp.
CLEAR_SKY = np.array([4.09, 5.58, 7.50, 9.59, 11.02, 11.63, 11.34, 10.18, 8.29, 6.20, 4.46, 3.70])
OBSERVED = np.array([2.25, 2.83, 3.28, 4.19, 5.45, 6.71, 6.84, 6.82, 6.03, 3.90, 2.49, 1.98])
CORRECTION = np.array([0.550, 0.507, 0.437, 0.437, 0.495, 0.577, 0.603, 0.670, 0.728, 0.629, 0.559, 0.535])
PAPER = np.array([81, 99, 141, 164, 194, 211, 220, 216, 199, 168, 96, 71.0])
PVSYST = np.array([84, 101, 134, 160, 191, 214, 224, 220, 198, 159, 99, 75.0])
TABLE_6 = {"mbe": 0.08, "mae": 3.92, "rmse": 4.43, "mape": 2.87, "largest_percent": 5.66, "annual_percent": 0.05}
STATED_ANNUAL_GHI = 1736
# The paper gives no air temperature, γ, bifaciality or rear view factor. These are plausible, not measured.
SEASONAL_AIR = (0, 3, 9, 16, 21, 26, 28, 26, 21, 14, 7, 2)


def estimate(
    temp_air: float | Sequence[float] = SEASONAL_AIR,
    view_factor: float = 0.5,
    gamma_pdc: float = -0.0035,
    annual_ghi: float | None = None,
) -> MonthlyYield:
    """The paper's plant under its own correction factors."""
    text = f"""
        name = "fergana"
        site = {{ latitude = {LATITUDE}, longitude = 71.784 }}
        [plant]
        dc_capacity_kw = 0.585
        surface_tilt = 35
        surface_azimuth = 193
        albedo = 0.25
        noct = 45
        gamma_pdc = {gamma_pdc}
        bifaciality = 0.8
        coefficients.rear_view_factor = {view_factor}
    """
    ghi = CORRECTION * spread_months(LATITUDE, OBSERVED).extraterrestrial
    if annual_ghi is not None:
        ghi *= annual_ghi / (ghi @ DAYS_IN_MONTH)
    return monthly_yield(PlantFile.from_text(text, Path("fergana.toml")), ghi, temp_air=temp_air, reference=PVSYST)


def table_3() -> pd.DataFrame:
    above = extraterrestrial_irradiation(LATITUDE, DAYS_IN_MONTH.cumsum() - DAYS_IN_MONTH + 15)
    columns = {'published "clear sky"': CLEAR_SKY, "H0 on the 15th": above, "observed": OBSERVED}
    return pd.DataFrame(
        columns | {"published K": CORRECTION, "our K": OBSERVED / above}, pd.Index(MONTHS, name="month")
    )


def table_5() -> pd.DataFrame:
    seasonal = estimate()
    table = pd.DataFrame(
        {
            "published": PAPER,
            "PVsyst": PVSYST,
            "ours": seasonal.monthly_kwh_per_kwp,
            "ours at 15 °C": estimate(15).monthly_kwh_per_kwp,
            "front kWh/m²": seasonal.monthly_poa_kwh_per_m2,
        },
        pd.Index(MONTHS, name="month"),
    )
    table.loc["Year"] = table.sum()
    table["ours off by %"] = 100 * (table["ours"] / table["published"] - 1)
    table["published per front kWh"] = table["published"] / table["front kWh/m²"]
    return table


def table_6() -> pd.DataFrame:
    rows = {
        "published": TABLE_6,
        "from the published Table 5": compare(PAPER, PVSYST),
        "from our months": compare(np.array(estimate().monthly_kwh_per_kwp), PVSYST),
    }
    return pd.DataFrame(rows).T.rename_axis("against PVsyst")


def variations() -> pd.DataFrame:
    """What the unstated inputs do to the published 1860 kWh/kWp, gain of 5-8% and summer heat loss of 10-15%."""
    results = {f"rear view factor {factor}": estimate(view_factor=factor) for factor in (0, 0.4, 0.5, 0.9096)}
    results["γ = -0.0045"] = estimate(gamma_pdc=-0.0045)
    results[f"view factor 0.4, GHI {STATED_ANNUAL_GHI}"] = estimate(view_factor=0.4, annual_ghi=STATED_ANNUAL_GHI)
    rows = {
        name: (result.annual_kwh_per_kwp, result.bifacial_gain_percent, np.mean(result.monthly_heat_loss_percent[5:8]))
        for name, result in results.items()
    }
    columns = ["kWh/kWp (1860)", "gain % (5-8)", "summer heat loss % (10-15)"]
    return pd.DataFrame.from_dict(rows, "index", columns=columns).rename_axis("variation (published)")


def main() -> None:
    out = argument_parser(__doc__, data=False).parse_args().out
    print(f"The observed months add up to {OBSERVED @ DAYS_IN_MONTH:.0f} kWh/m²; the text says {STATED_ANNUAL_GHI}.")
    publish("fergana-table-3", out, table_3())
    months, figure = table_5(), Figure(figsize=(8, 4))
    shown = months.iloc[:12, :3].rename(index=lambda month: month[:3])
    shown.plot.bar(ax=figure.subplots(), ylabel="kWh/kWp", rot=0, title="Table 5, and what the paper's inputs give")
    publish("fergana-table-5", out, months, figure, digits=2)
    publish("fergana-table-6", out, table_6(), digits=2)
    publish("fergana-variations", out, variations(), digits=1)


if __name__ == "__main__":
    main()

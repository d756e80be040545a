"""Small tables as text."""

import numpy as np
import pandas as pd

from solarcurve.data.inputs import history_from_files
from solarcurve.data.time.steps import Timing
from solarcurve.pipelines.init import write_plant_file
from solarcurve.pipelines.plant_file import read_plant_file


def rows(start="2024-06-21 10:00", step="1h", **columns):
    """CSV with a column "time" of evenly spaced naive stamps."""
    table = pd.DataFrame(columns)
    return table.set_axis(pd.date_range(start, periods=len(table), freq=step)).to_csv(index_label="time")


def starts(dataset, pattern="%Y-%m-%d %H:%M"):
    return list(dataset.table.index.strftime(pattern))


def same(values, expected):
    np.testing.assert_allclose(np.asarray(values, float), np.asarray(expected, float), rtol=1e-9, atol=1e-9)


def noted(result, text):
    return any(text in note for note in result.notes)


NAN = float("nan")


def weather(files, content, **settings):
    return files.source(content, "weather.csv", **{"columns": {"ghi": "g"}, **settings})


HOURLY = Timing("end", pd.Timedelta("1h"))

TIMES = pd.date_range("2024-06-13", periods=4 * 48, freq="30min")

KW = (4 * np.cos((TIMES.hour + TIMES.minute / 60 - 11.4) / 16 * np.pi)).to_numpy().clip(0).round(2)

UTC = TIMES.strftime("%Y-%m-%dT%H:%M:%SZ")

ROWS = list(zip(UTC, KW, strict=True))


def lines(*parts):
    return "".join(f"{line}\n" for part in parts for line in ([part] if isinstance(part, str) else part))


def drafted(files, content, site=(52, 5), **answers):
    out = files.folder / "plant.toml"
    write_plant_file([files.write(content)], out, *site, overwrite=True, **answers)
    text = out.read_text().replace('# timezone = ""', 'timezone = "UTC"')
    out.write_text(text.replace("# latitude = 0.0", "latitude = 52").replace("# longitude = 0.0", "longitude = 5"))
    plant = read_plant_file(out)
    return history_from_files(plant.data, plant.folder, plant.system, plant.join)


def cams(minutes):
    starts = pd.date_range("2024-06-13 10:00", periods=4, freq=f"{minutes}min")
    return lines(
        "# Title: CAMS Radiation Service",
        "# Latitude (positive North): 52.0",
        "# Time reference: Universal time (UT)",
        f"# Summarization (integration) period: 0 year 0 month 0 day {minutes // 60} h {minutes % 60} min 0 s",
        "# Observation period;TOA;GHI",
        (f"{t:%FT%T}.0/{t + starts.freq:%FT%T}.0;0;{minutes * 10}" for t in starts),
    )


SURFRAD = lines(
    " Here", " 52.0 5.0 2 m version 1", (f" 2024 165 6 13 10 {n} 10.0 50.0 70{n}.0 {n // 2}" for n in range(3))
)

A, B, C = "2024-06-21 10:00", "2024-06-21 11:00", "2024-06-21 12:00"

PLAIN = f"time,p\n{A},1.5\n{B},1234.5\n{C},-3\n"

VALUES = [1.5, 1234.5, -3]

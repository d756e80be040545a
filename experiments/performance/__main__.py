"""Every speed and memory figure. Run it on an otherwise idle machine."""

from experiments.common import argument_parser, publish
from experiments.performance import chain, check, fleet, fleet_prediction, quantiles, report, training, yields

# The chain's memory figure needs a parent process that has not grown yet, so it comes first.
PARTS = {
    "chain": chain.measure,
    "training": training.measure_speed,
    "quantiles": quantiles.measure,
    "scale": training.measure_scale,
    "check": check.measure,
    "report": report.measure,
    "yields": yields.measure,
    "fleet": fleet.measure,
    "fleet-prediction": fleet_prediction.measure,
}

if __name__ == "__main__":
    parser = argument_parser(__doc__, data=False)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    arguments = parser.parse_args()
    for name in (name for name in PARTS if name in arguments.only):
        publish(f"performance-{name}", arguments.out, PARTS[name]())

"""The `plot` method of every result. It imports the charts late, so that a forecast does not wait for them."""

from collections import Counter
from collections.abc import Iterator
from typing import TYPE_CHECKING

from solarcurve.errors import InputError, suggest

if TYPE_CHECKING:
    from solarcurve.reports.charts import Chart
    from solarcurve.reports.plotting import Axes


class Plottable:
    """A result that offers its charts by name."""

    def _draw(self) -> Iterator[tuple[str, "Chart"]]:
        """Each chart with its name, the default one first. Each is made only when its turn comes."""
        raise NotImplementedError

    def _named_charts(self) -> Iterator[tuple[str, "Chart"]]:
        seen: Counter[str] = Counter()
        for name, chart in self._draw():
            seen[name] += 1
            yield name if seen[name] == 1 else f"{name} ({seen[name]})", chart

    @property
    def charts(self) -> tuple[str, ...]:
        """The names that `plot` takes. A chart of the report goes by its title there."""
        return tuple(name for name, _ in self._named_charts())

    def plot(self, kind: str | None = None, *, ax: "Axes | None" = None) -> "Axes":
        """Draw one of the result's charts. This needs Matplotlib.

        Parameters
        ----------
        kind : str, optional
            One of `charts`, or words that stand in only one of them. Case does not matter. Default: the first.
        ax : matplotlib.axes.Axes, optional
            Where to draw. Default: a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from solarcurve.reports.plotting import plot_chart

        return plot_chart(self._find_chart(kind), ax)

    def _find_chart(self, kind: str | None) -> "Chart":
        if not isinstance(kind, str | None):
            raise InputError(
                f"kind must be one of this result's `charts`, not a {type(kind).__name__}. Give axes as ax=."
            )
        others = {}
        for name, chart in self._named_charts():
            if kind is None or name.casefold() == kind.casefold():
                return chart
            others[name] = chart
        if kind is None or not others:
            raise InputError("This result has nothing to plot, since it holds no measured rows.")
        fitting = [name for name in others if kind.casefold() in name.casefold()]
        if len(fitting) > 1:
            raise InputError(f'"{kind}" fits several charts. Choose from: {"; ".join(fitting)}.')
        if not fitting:
            raise InputError(f'There is no plot of the kind "{kind}". {suggest(kind, others)}')
        return others[fitting[0]]

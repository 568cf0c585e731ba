"""Table 1 of Greaker, Hagem and Proost, and what adoption of V2G does to a swap station."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import optimize

from swapgym.agents.solving import solve
from swapgym.envs.data.v2g_market import Equilibrium, Market
from swapgym.envs.station.model import StationModel
from swapgym.envs.utils import palette
from swapgym.envs.utils.charts import saved_figure

from .study import Study, Table

CASES = {"no cars": {"vehicles": 0}, "no V2G": {}, "10% V2G": {"adoption": 0.1}, "20% V2G": {"adoption": 0.2}}
TABLE_1 = {
    "off-peak price": (95.2, 95.2, 95.2, 101.5),
    "peak price": (149.9, 149.9, 149.9, 124.9),
    "peak load, MW": (14_000, 14_028, 12_805, 12_731),
    "off-peak load, MW": (10_183, 12_084, 12_540, 12_731),
    "cars' net peak load, MW": (0, 28, -1_195, -2_124),
    "cars' off-peak load, MW": (0, 1_872, 2_328, 2_924),
    "backup, MW": (8_429, 8_457, 7_234, 7_131),
}
# Plausible values. The table does not pin all four down, so the fit leans lightly on these.
GUESSES = {"battery_cost": 20.0, "waiting_cost": 0.02, "fast_price": 300.0, "peak_share": 0.25}


def _column(found: Equilibrium) -> list[float]:
    """One equilibrium's figures, in the order of the rows of table 1."""
    loads = found.peak_load, found.off_peak_load
    cars = found.fleet.peak_demand - found.fleet.peak_supply, found.fleet.off_peak_demand
    return [found.off_peak_price, found.peak_price, *loads, *cars, found.backup]


def table_1(market: Market) -> np.ndarray:
    """Our counterpart of table 1, as (quantities, cases)."""
    found = [replace(market, **changes).equilibrium() for changes in CASES.values()]  # type: ignore[arg-type]
    return np.transpose([*map(_column, found)])


def fit_market() -> dict[str, float]:
    """Fit the four unpublished inputs x to table 1, by least squares on the cells' relative errors.

    min sum((ours - paper) / max(|paper|, 1))^2 + sum(0.005 * log(x / guess))^2
    """
    paper, guesses = np.array(list(TABLE_1.values())), np.array(list(GUESSES.values()))

    def errors(logs: np.ndarray) -> np.ndarray:
        ours = table_1(Market(**dict(zip(GUESSES, guesses * np.exp(logs), strict=True))))
        return np.append((ours - paper) / np.abs(paper).clip(min=1), 0.005 * logs)

    logs = optimize.least_squares(errors, np.zeros(4), bounds=(-3, [3, 3, 1.3, 1.3])).x
    return dict(zip(GUESSES, (guesses * np.exp(logs)).tolist(), strict=True))


def _station_cost(adoption: float) -> list[float]:
    """The off-peak price, the peak price and the default station's optimal cost, at one level of adoption."""
    found = Market(adoption=adoption).equilibrium()
    station = StationModel.from_scenario(price_mean=found.price_mean, price_std=0, price_levels=1)
    return [found.off_peak_price, found.peak_price, -solve(station).value]


def _comparison(market: Market) -> Iterator[Table]:
    values, differences = [], []
    for (name, papers), ours in zip(TABLE_1.items(), table_1(market), strict=True):
        pairs, digits = list(zip(ours, papers, strict=True)), 1 if "price" in name else 0
        values.append([name, *(f"{our:z,.{digits}f} ({paper:,})" for our, paper in pairs)])
        differences.append([name, *(f"{our / paper - 1 if paper else 0:+z.1%}" for our, paper in pairs)])
    header = ["quantity", *CASES]
    note = "The paper's figures are in brackets. Prices are in euros per MWh."
    yield Table("Table 1", header, values, note)
    yield Table("Our difference from table 1", header, differences)


def reproduce(study: Study) -> Iterator[Table]:
    fitted, market = study.result(fit_market), Market()
    rows = [[name, f"{value:.4g}", f"{getattr(market, name):g}"] for name, value in fitted.items()]
    yield Table("The four fitted inputs", ["field", "fitted", "default"], rows)
    yield from _comparison(market)
    shares = np.linspace(0, 0.3, 7 if study.quick else 31).round(3).tolist()
    found = study.results("Stations", _station_cost, [(share,) for share in shares])
    percent, (off_peak, peak, cost) = np.multiply(shares, 100), np.transpose(list(found.values()))
    with saved_figure(study.picture("adoption"), height=3.2) as figure:
        prices, costs = figure.subplots(1, 2)
        prices.plot(percent, peak, color=palette.WAITING, label="peak")
        prices.plot(percent, off_peak, color=palette.PRICE, label="off-peak")
        costs.plot(percent, cost, color=palette.FULL)
        prices.set(xlabel="adoption, percent", ylabel="price per MWh")
        costs.set(xlabel="adoption, percent", ylabel="the default station's optimal cost a week")
        prices.legend()

"""Plotting a series that was read, and the week that is fitted to it."""

import numpy as np
import pandas as pd
from matplotlib.dates import ConciseDateFormatter

from ..utils import palette
from ..utils.charts import label_hours, saved_figure
from ..utils.clock import WEEK
from ..utils.files import StrPath
from .fitting import fit_demand, fit_prices, week_hours


def draw_fit(series: pd.Series, path: StrPath) -> None:
    """Save a figure of hourly prices or arrivals over time, above the fitted and the observed week."""
    prices, clock = series.name == "price", pd.DatetimeIndex(series.index).tz_localize(None)
    label, hours = "price per MWh" if prices else "arrivals an hour", np.arange(WEEK) + 0.5
    with saved_figure(path, height=5.5) as figure:
        history, week = figure.subplots(2, 1)
        history.plot(series.groupby(clock).mean().asfreq("h"), lw=0.5, color=palette.PRICE)
        history.set(title=" ".join(filter(None, map(series.attrs.get, ("source", "zone")))), ylabel=label)
        history.xaxis.set_major_formatter(ConciseDateFormatter(history.xaxis.get_major_locator()))
        if prices:
            fit = fit_prices(series)
            mean, std = np.array(fit.price_mean), np.array(fit.price_std)
            week.fill_between(
                hours, mean - std, mean + std, color=palette.PRICE, alpha=0.2, lw=0, label="one deviation"
            )
        week.plot(hours, mean if prices else fit_demand(series), color=palette.PRICE, label="fitted mean")
        statistic = "median" if prices else "mean"
        seen = series.groupby(week_hours(clock)).agg(statistic)
        week.plot(seen.index + 0.5, seen, ".", ms=3, color=palette.WAITING, label=f"observed {statistic}")
        week.set(ylabel=label)
        week.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3)
        label_hours(week, WEEK)

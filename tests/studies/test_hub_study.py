"""`swapgym reproduce hub`."""

from itertools import product

import gymnasium as gym
import numpy as np
import pytest

from study_support import reproduced
from swapgym.agents.sizing.hub import search, surrogates
from swapgym.agents.sizing.hub.annual_profit import Design, annual_profit, typical_days
from swapgym.studies.hub import tables as hub
from swapgym.studies.study import Study


@pytest.mark.long
def test_hub(cli):
    tables = reproduced(cli, "hub", pictures=1)
    assert [row[0] for row in tables["Table 3"].values()] == [92.331, 37.211, 9170]  # the paper's
    errors = np.array(list(tables["Table 4"].values()))
    ours, papers = errors[:, ::2], errors[:, 1::2]
    assert ((ours > 0) & (ours < papers)).all() and (ours.argmin(axis=0) == papers.argmin(axis=0)).all()

    def profit(storage, *design, **fields):
        model = gym.make("ChargingHub-v0", scenario="paper", storage=storage, **fields).unwrapped.model
        return annual_profit(model, Design(*design), typical_days(model, 0))

    for cars, papers_design in ((5, (724, 166, 20)), (55, (1000, 222, 24))):
        area, kw, slots, best = tables["Figure 8"][str(cars)][:4]
        assert best == pytest.approx(profit("glides", area, kw, int(slots), cars), abs=1)
        assert best > profit("glides", *papers_design, cars)
    battery, glides = (profit(storage, 897, 400, 14, 90) for storage in ("battery", "glides"))
    assert tables["Figure 7"]["400"] == pytest.approx([battery, glides, glides - battery], abs=1)

    # The quick run's one other setting: California's own prices, selling at 60%, and cars that discharge.
    prices = np.array(gym.make("ChargingHub-v0", scenario="paper").unwrapped.config.price_mean) / 3.5
    other = {"price_mean": prices, "sell_share": 0.6, "discharge_kwh": 100}
    battery, glides = (profit(storage, 897, 800, 14, 90, **other) for storage in ("battery", "glides"))
    assert tables["GLIDES's lead under other settings"]["1"][3:] == pytest.approx(
        [glides - battery, 2, 2], abs=1
    )
    grid = {
        design: profit("glides", *design, 55, **other)
        for design in product((200, 600, 1000), (100, 450), (5, 15))
    }
    best = max(grid, key=grid.get)
    row = tables["The best design for 55 cars a day under other settings"]["1"]
    assert row[1:] == pytest.approx([*best, grid[best]], abs=1)


def test_the_infill_table_has_a_row_for_each_round(monkeypatch, tmp_path):
    """A closed form stands in for the operating program, and two folds for ten."""

    def profit(model, design, days):
        return design.solar_area * np.sqrt(design.daily_arrivals + 9)

    for module in (hub, search):
        monkeypatch.setattr(module, "annual_profit", profit)
    monkeypatch.setattr(surrogates, "FOLDS", 2)
    for name, value in {"INFILL_SETTINGS": hub.QUICK_SETTINGS, "TOLERANCE": 0, "MAX_SAMPLES": 100}.items():
        monkeypatch.setattr(hub, name, value)
    with pytest.warns(UserWarning, match="tolerance"):
        table = hub._infill_table(Study("hub", tmp_path, quick=False))
    assert [row[:3] for row in table.rows] == [["1", "60%", "50"], ["1", "60%", "100"]]
    assert float(table.rows[1][-1]) < float(table.rows[0][-1])
    assert float(table.note.split()[-1].rstrip(".")) < 0.01

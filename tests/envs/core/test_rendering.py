"""A scene shows the state's own counts, at any size, and tells its icons apart without colour."""

import re
from collections import Counter
from itertools import combinations

import gymnasium as gym
import numpy as np
import pytest
from matplotlib.figure import Figure

from swapgym.envs.station.model import StationModel
from swapgym.envs.utils.drawing import icons
from swapgym.envs.utils.drawing.canvas import Box, Canvas


@pytest.fixture
def drawn(monkeypatch):
    """Render an env, and return how often each icon was drawn, and all the text."""
    counts, texts, icon, text = Counter(), [], Canvas.icon, Canvas.text
    monkeypatch.setattr(
        Canvas, "icon", lambda self, at, one, size: (counts.update([one]), icon(self, at, one, size))[1]
    )
    monkeypatch.setattr(
        Canvas,
        "text",
        lambda self, at, words, *a, **k: (texts.append(words), text(self, at, words, *a, **k))[1],
    )

    def render(env):
        counts.clear(), texts.clear()
        assert env.render().shape == (400, 640, 3)
        return counts, " | ".join(texts)

    return render


def test_a_station_shows_each_battery_and_car(drawn):
    env = gym.make("SwapStation-v0", batteries=9, bays=3, render_mode="rgb_array")
    env.reset(seed=0)
    queues = 0
    for step in range(48):
        obs, *_, info = env.step(step % 3 == 0)
        now, (counts, text) = env.unwrapped.decode(obs), drawn(env)
        shown = [
            counts[icon]
            for icon in (icons.FULL, icons.EMPTY, icons.FREE_BAY, icons.WAITING, icons.SERVED, icons.LOST)
        ]
        assert shown == [
            max(now["stock"], 0),
            now["empty"],
            3 - now["charging"].sum(),
            now["waiting"],
            info["served"],
            info["lost"],
        ]
        assert f"{now['hour'] % 24:02d}:00" in text and f"Price {now['price']:.0f} " in text
        queues += now["waiting"] > 0
    env.reset()
    assert queues and "served" not in drawn(env)[1]


def test_a_forecast_states_its_range(drawn):
    env = gym.make("SwapStation-v0", scenario="shanghai-busy", render_mode="rgb_array")
    env.reset(seed=0)
    model, text = env.unwrapped.model, drawn(env)[1]
    hourly, prices = 4 * model.mean_arrivals[:96, 0], model.step_params.price[:96].mean(axis=1)
    ranges = [[*map(float, ends)] for ends in re.findall(r"min (\S+) max (\S+)", text.replace(",", ""))]
    np.testing.assert_allclose(ranges, [[min(prices), max(prices)], [min(hourly), max(hourly)]], rtol=0.05)


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
@pytest.mark.parametrize("env_id", ["SwapStation-v0", "SwapNetwork-v0", "ChargingHub-v0"])
def test_a_vector_env_draws_the_frames_of_single_envs(env_id, mode):
    keywords = {"render_mode": "rgb_array", "horizon": 4}
    native = gym.make_vec(env_id, 2, autoreset_mode=mode, **keywords)
    looped = gym.make_vec(env_id, 2, "sync", {"autoreset_mode": mode}, **keywords)
    native.reset(seed=0), looped.reset(seed=0), native.action_space.seed(0)
    for _ in range(7):
        actions = native.action_space.sample()
        native.step(actions), looped.step(actions)
        assert np.array_equal(native.render(), looped.render())


def test_a_shipment_is_drawn_on_its_road_towards_its_receiver(drawn):
    env = gym.make("SwapNetwork-v0", scenario="pair", render_mode="rgb_array")
    for full, degrees in (([[0, 2], [0, 0]], 180), ([[0, 0], [2, 0]], 0)):  # station 1 is on the left
        env.reset(seed=0)
        env.step(env.unwrapped.model.join_action(0, full))
        counts, text = drawn(env)
        arrows = [icon.arguments[1] % 360 for icon in counts if icon.paint is icons.arrow().paint]
        assert arrows == [degrees] and "2 just shipped" in text
    state = env.unwrapped.state
    env.step(env.unwrapped.model.join_action(0, 0))
    env.unwrapped.state = state  # the step that led here is no longer known
    assert "shipped" not in drawn(env)[1]


@pytest.mark.parametrize(
    ("env_id", "keywords", "words"),
    [
        ("SwapStation-v0", {"batteries": 5000, "bays": 1100}, "icon = "),
        ("SwapStation-v0", {"charge_kwh": [50], "step_minutes": 60}, "Just charged"),
        ("SwapStation-v0", {"scenario": "shanghai-busy", "price_mean": -5}, "Charging"),
        ("SAIRP-v0", {"scenario": "realistic-22"}, "Mean capacity"),
        ("SwapNetwork-v0", {"stations": [{}], "travel_time": 1, "ship_cost": 1}, "0 just shipped"),
        ("SwapNetwork-v0", {"scenario": "towns"}, "minus the queue"),
        (
            "SwapNetwork-v0",
            {
                "stations": [{}] * 100,
                "travel_time": 1,
                "ship_cost": 1,
                "routes": [[i, i + 1] for i in range(99)],
            },
            "full",
        ),
        ("ChargingHub-v0", {"scenario": "paper"}, "Stored"),
        ("HydrogenSiting-v0", {"scenario": "tiny"}, "City 2 of"),
    ],
)
def test_scenes_cope_with_the_extremes(env_id, keywords, words, drawn):
    env = gym.make(env_id, render_mode="rgb_array", **keywords)
    env.reset(seed=0)
    env.action_space.seed(0)
    env.step(env.action_space.sample())
    assert words in drawn(env)[1]


@pytest.mark.parametrize("count", [0, 1, 77, 78, 1234, 10**9])
def test_icons_stay_in_their_box_and_stand_for_the_count(count, monkeypatch):
    canvas, places = Canvas(), []
    monkeypatch.setattr(canvas, "icon", lambda at, icon, height: places.append(at))
    each = canvas.icons(Box(10, 10, 130, 120), [(icons.FULL, count)])
    assert 0 <= len(places) * each - count < each and all(10 < x < 130 and 10 < y < 120 for x, y in places)


def test_icons_differ_in_shape_and_not_only_in_colour():
    batteries = [icons.FULL, icons.EMPTY, icons.FREE_BAY, icons.battery(0.5, True)]
    for kinds in (batteries, [icons.WAITING, icons.SERVED, icons.LOST]):
        inked = [(np.asarray(icons.sprite(icon, 40))[..., :3].min(axis=2) < 235) for icon in kinds]
        assert all((first != second).sum() > 25 for first, second in combinations(inked, 2))


class OwnPicture(StationModel):
    def draw(self, figure, state):
        figure.set_facecolor("red")


def test_a_models_own_draw_is_rendered_and_a_scene_goes_on_a_figure():
    env = gym.make("SwapStation-v0", scenario=OwnPicture.from_scenario("tiny"), render_mode="rgb_array")
    env.reset(seed=0)
    assert (env.render() == [255, 0, 0]).all()
    model = StationModel.from_scenario("tiny")
    model.draw(figure := Figure(), model.start)
    assert np.array_equal(figure.axes[0].images[0].get_array(), model.scene(model.start).image)

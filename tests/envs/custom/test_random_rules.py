"""Seeded random rules in varied Python: `solve` equals a brute force, or refuses where that fails."""

import math
import random
import re
from functools import cache
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest

import swapgym

pytestmark = pytest.mark.filterwarnings("ignore:.*plain Python", "ignore:no rule")

PRELUDE = """
import dataclasses, enum, functools, math, statistics
import numpy as np

@dataclasses.dataclass(frozen=True)
class Params:
    fee: float = {a} / 4
    def cost(self, n): return self.fee * n

class Limits:
    most = {b}

class Cost(enum.IntEnum):
    RENT = {a}

PARAMS, COSTS, BY_AGE = Params(), {{"fee": {b} / 2, "tiers": [1, {a}]}}, {{n: n * {b} for n in range(-9, 9)}}
FEES, ROWS, LONG = [1, {a}, 2.5, {b}], [[1, {a}], [{b}, 4]], list(range({a}, 300))
RATES, PEAK = np.array([0.5, {a}, 2, 3]), np.array([True, False, True, True])
SMALL = np.arange(200, 204, dtype="u1")

def triangle(n): return 0 if n <= 0 else n + triangle(n - 1)
def scaled(n, by={b}): return n * by
@functools.cache
def square(n): return n * n
"""
# In each, i and j stand for a whole number, and x and y for any number.
WHOLE = """
i + j; i - j; i * j; i // j; i % j; -i; abs(i); min(i, j); i << abs(j) * 23; i >> j; (i * 3**39) % 7
3 ** (41 + i % 2) % 5; round(x); int(x); math.floor(x); math.ceil(x); (i > 0) + (j > 0); ~(i > j); i & j
(i or j); (i and j); Cost.RENT; Limits.most; math.comb(abs(i) + 2, 2); math.factorial(abs(i) % 25) % 11
BY_AGE[i % 5]; COSTS["tiers"][i % 2]; ROWS[i % 2][j % 2]; LONG[i % 9]; len(ROWS[0] + ROWS[i % 2])
len(LONG * 2) % 7; int(PEAK[i % 4] + PEAK[j % 4]); int(SMALL[i % 4] * SMALL[0]); triangle(i % 6); scaled(i)
square(i); divmod(i, 3)[1]; int(i in (1, 2)); int(isinstance(x, int)); sum([k * i for k in range(j % 4)])
"""
REAL = """
x + y; x - y; x * y; x / y; x // y; x % y; 2 ** -i; i ** (j % 5 - 2); 0.9 ** i; x ** 2; max(x, y)
(x if i > j else y); round(x / 20 + 0.005, 2); round(i * 0.05, 1); math.sqrt(x); max(0, math.log(x))
math.exp(x / 9); min(x, math.inf); np.clip(x, 0, 2); min(3, math.inf * i); PARAMS.fee; PARAMS.cost(x)
COSTS["fee"]; FEES[i]; FEES[-1]; sum(FEES[: i % 5]); sum(FEES[k] for k in range(i % 4)); np.mean(FEES)
RATES[i % 4]; RATES[: 1 + i % 4].sum(); np.sum(RATES * x); statistics.mean([x, y]); max(FEES[i % 3 :])
min(x, settings.cap)
"""
STATEMENTS = [
    "total += x",
    "if i > j:\n        total -= x\n    else:\n        total += y",
    "if i >= 0:\n        bonus = x\n    total += bonus",
    "if i > 0:\n        extra = x\n    if i > 1:\n        total += extra",
    "for k in range(i % 3):\n        total += k * x",
    "for last in range(i % 4):\n        pass\n    total += last",
    "parts = [1, 2]\n    parts[i % 2] = x\n    total += sum(parts)",
    "try:\n        total += x / i\n    except ZeroDivisionError:\n        total -= 1",
    "next_state.level = i % 4\n    total += next_state.level",
]
LEAVES = ["state.level", "state.hour", "action.move", "draws.noise", "1", "2", "3"]
NOISE, HOURS = [0.25, 0.75], 3


def forms(text):
    return [form.strip() for form in text.strip().replace("\n", ";").split(";")]


def filled(template, rng, depth):
    def whole():
        return (
            f"({filled(rng.choice(forms(WHOLE)), rng, depth - 1)})"
            if rng.random() < depth / 4
            else rng.choice(LEAVES)
        )

    def real():
        return f"({filled(rng.choice(forms(REAL)), rng, depth - 1)})" if rng.random() < depth / 2 else whole()

    chosen = {"i": whole(), "j": whole(), "x": real(), "y": real()}
    return re.sub(r"\b[ijxy]\b", lambda found: chosen[found[0]], template)


def random_rule(rng, templates):
    lines = ["total = 0", *(filled(template, rng, 1) for template in templates), "reward.extra = total"]
    header = "def step(state, action, draws, next_state, reward, settings):"
    return PRELUDE.format(a=rng.randint(1, 5), b=rng.randint(1, 5)) + "\n    ".join([header, *lines])


def brute_force(step):
    @cache
    def best(hour, level):
        def worth(move, noise):
            after, reward = SimpleNamespace(level=level), SimpleNamespace(extra=0)
            state, settings = SimpleNamespace(hour=hour, level=level), SimpleNamespace(cap=math.inf)
            step(state, SimpleNamespace(move=move), SimpleNamespace(noise=noise), after, reward, settings)
            if not math.isfinite(reward.extra):
                raise ArithmeticError
            return reward.extra + best(hour + 1, after.level)

        return hour < HOURS and max(
            sum(p * worth(move, n) for n, p in enumerate(NOISE)) for move in (-1, 0, 1, 2)
        )

    return best(0, 1)


def check(source):
    """Return how the rule ran."""
    exec(source, scope := {"__name__": "generated"})
    try:
        with np.errstate(all="ignore"):
            expected = brute_force(scope["step"])
    except Exception:
        expected = None
    rules = swapgym.Dynamics(
        settings={"horizon": HOURS, "cap": math.inf},
        state={"level": (0, 3, 1)},
        actions={"move": range(-1, 3)},
        draws={"noise": NOISE},
        rewards=["extra"],
        step=scope["step"],
    )
    env, rule = gym.make(swapgym.register("Random-v0", rules).id), source[source.index("def step") :]
    if expected is None:
        with pytest.raises(swapgym.ModelError):
            swapgym.solve(env)
            pytest.fail(f"it solved a rule that fails in Python:\n{rule}")
        return "refused"
    assert swapgym.solve(env).value == pytest.approx(expected, rel=1e-10, abs=1e-10), rule
    return "compiled" if env.model.rules["after"].compiled else "Python"


@pytest.mark.long
@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 20))])
def test_solve_equals_a_brute_force_or_refuses(seed):
    rng = random.Random(seed)
    ways = {check(random_rule(rng, rng.choices(STATEMENTS, k=2))) for _ in range(25)}
    assert ways >= {"compiled", "Python"} and (seed or "refused" in ways)


@pytest.mark.long
@pytest.mark.parametrize("form", [*forms(WHOLE), *forms(REAL)])
def test_each_form_by_itself(form):
    ways = set()
    for i, j in (
        ("action.move", "(state.hour + 1)"),
        ("(state.hour + draws.noise + 1)", "(action.move + 2)"),
    ):
        chosen = {"i": i, "j": j, "x": f"({i} / 2)", "y": j}
        expression = re.sub(r"\b[ijxy]\b", lambda found, chosen=chosen: chosen[found[0]], form)
        ways.add(check(random_rule(random.Random(0), [f"total += {expression}"])))
    assert ways != {"refused"}

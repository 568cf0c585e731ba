"""A station that can sell the energy of full batteries back to the grid."""

import swapgym


def has_the_batteries(state, action):
    return action.sell <= max(state.stock, 0)


def sell(state, action, next_state, reward, counts, settings):
    """A battery that is sold is empty from the start of the hour, so no driver can have it."""
    kwh = action.sell * sum(settings.charge_kwh) * settings.round_trip
    next_state.stock -= action.sell
    reward.sales = state.price * kwh / 1000  # prices are per MWh
    counts.sold = action.sell


swapgym.register(
    "SellBackStation-v0",
    swapgym.Dynamics(
        base="SwapStation-v0",
        settings={"most_sold": 2, "round_trip": 0.85},
        actions=lambda settings: {"sell": range(settings.most_sold + 1)},
        rewards=["sales"],
        counts=["sold"],
        allowed=has_the_batteries,
        before=sell,
    ),
)

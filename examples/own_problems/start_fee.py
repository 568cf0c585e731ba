"""A station that pays a fee for each battery that it starts to charge."""

import swapgym


def pay_fee(action, reward, settings):
    reward.fee = -settings.start_fee * action.start


swapgym.register(
    "FeeStation-v0",
    swapgym.Dynamics(
        base="SwapStation-v0",
        settings={"start_fee": 0.5},
        rewards=["fee"],
        after=pay_fee,
    ),
)

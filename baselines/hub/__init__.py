"""Heuristics for ChargingHub-v0."""

from .thresholds import no_storage, price_threshold, self_consumption

BASELINES = {
    "no-storage": no_storage,
    "self-consumption": self_consumption,
    "price-threshold": price_threshold,
}

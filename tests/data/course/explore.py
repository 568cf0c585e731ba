"""A first honest answer to each assignment is in this folder. The tests change them into other answers."""


def hour_cost(now, starts, arrivals, station):
    kwh = starts * station.charge_kwh[0]
    for hours in range(1, len(station.charge_kwh)):
        kwh += now["charging"][hours - 1] * station.charge_kwh[hours]
    queue = max(0, arrivals - now["stock"])
    finished = now["charging"][-1] if len(now["charging"]) else starts
    leaving = max(0, queue - finished - station.max_waiting)
    return kwh * now["price"] / 1000 + queue * station.wait_cost + leaving * station.lost_cost


def policy(now, station):
    demand, prices = station.demand, station.price_mean
    expected = sum(demand[(now["hour"] + later) % len(demand)] for later in range(4))
    if now["price"] < sum(prices) / len(prices):
        return now["max_starts"]
    short = int(expected + 2 * expected**0.5 + 1) - now["stock"] - sum(now["charging"])
    return max(0, min(short, now["max_starts"]))

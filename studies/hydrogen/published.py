"""Figures from Barnett Lawton's thesis. Money is in euros."""

# fmt: off
TABLE_4_1 = (  # profit, plants, percent of demand covered, seconds
    (51.3, 4, 23.0, 333), (1602.6, 17, 81.6, 3397), (6232.0, 29, 100, 5396), (508.9, 34, 54.8, 761),
    (8344.0, 48, 100, 727), (28140.7, 48, 100, 725), (2377.0, 19, 86.5, 4077), (4726.6, 28, 99.2, 5534),
    (9807.9, 29, 100, 4885), (12088.0, 48, 100, 739), (22171.0, 48, 100, 727), (42526.8, 48, 100, 732),
)
# fmt: on

# The price, and million a year, by the share of equipment subsidised. Shares and prices are worked
# out from the table's costs: its last three are 40%, 39% and 38% of one sum, and the price subsidy
# is paid on 89.4 million kg.
TABLE_4_2 = {0.0: (3.9, 58.13), 0.1: (3.75, 55.23), 0.2: (3.55, 47.94), 0.3: (3.4, 45.25), 0.4: (3.25, 43.0)}
TABLE_4_2_LAST_ROWS = {0.39: (3.25, 41.92), 0.38: (3.25, 40.85)}
COST_A_TONNE = {0.0: 74.24, 0.1: 70.53, 0.2: 61.22, 0.3: 57.79, 0.4: 54.92, 0.39: 53.54, 0.38: 52.17}
CO2_KG = 8.75  # for a gallon of petrol. The thesis's 780,000 tonnes imply that a kg of hydrogen replaces one.

# Tables 2.3 and 2.4, by cities and the square's side in km. For nearest-node, greedy and hybrid: the percent
# of cases in which it is best, its mean gap in the others (None where our copy is illegible), and seconds.
SUBSETS: dict[tuple[int, int], tuple[tuple[float, float | None, float], ...]] = {
    (6, 100): ((78.3, None, 0.251), (91.7, 2.59, 0.787), (98.3, 2.59, 1.251)),
    (10, 100): ((81.0, 0.90, 0.365), (89.0, 2.51, 2.162), (100.0, 0.0, 2.643)),
    (15, 100): ((76.0, None, 0.527), (76.0, 3.06, 4.950), (100.0, 0.0, 5.628)),
    (50, 100): ((74.0, 0.028, 1.26), (43.6, 0.62, 45.40), (99.6, 0.013, 47.58)),
    (50, 800): ((99.6, 2.00, 0.46), (100.0, 0.0, 18.47), (100.0, 0.0, 20.22)),
}
SUBSET_SETTINGS = {  # section 2.6
    "electricity_mean": 0.05,
    "electricity_std": 0.1,
    "wind_kwh": 100_000.0,
    "fixed_cost": 5.0,
    "capacity_cost": 0.01,
    "capacity_exponent": 1.5,
    "efficiency": 0.01871,
    "processing_cost": 0.079,
    "wind_cost": 0.038,
}
SUBSET_PRICES = {100: 3.5, 800: 4.0}

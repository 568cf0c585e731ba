"""Public figures from which the built-in scenarios are made. Hours run 0-23, days Monday-Sunday."""

# fmt: off

# US National Household Travel Survey: vehicle trips by hour in 2001 (FHWA Highway Statistics 2006, table
# NT-3) and the percentage of person trips by day in 2009 (BTS).
TRIPS_WEEKDAY_HOURS = (
    147, 82, 83, 36, 249, 639, 1607, 3893, 2994, 2294, 2600, 2967, 3166, 3032, 3321, 3888, 3959, 4377, 3746,
    2819, 2061, 1559, 783, 381,
)
TRIPS_WEEKEND_HOURS = (
    432, 185, 117, 62, 185, 270, 558, 1147, 2088, 2951, 4096, 4420, 4561, 4088, 4256, 4037, 3823, 3536,
    3626, 2665, 2206, 1925, 1069, 772,
)
TRIPS_DAY_SHARE = (14.16, 14.8, 14.78, 14.42, 15.36, 14.28, 12.18)

# CAISO day-ahead prices at node NP15SLAK_5_N001, March 2019 to February 2020, in USD/MWh by local hour.
CALIFORNIA_WEEKDAY_MEAN = (
    29, 27, 26, 26, 28, 34, 41, 36, 29, 26, 24, 24, 24, 24, 26, 29, 33, 45, 54, 59, 49, 41, 35, 32,
)
CALIFORNIA_WEEKDAY_STD = (
    7, 7, 7, 7, 7, 8, 11, 11, 10, 9, 9, 9, 10, 11, 11, 12, 15, 23, 24, 20, 10, 8, 7, 7,
)
CALIFORNIA_WEEKEND_MEAN = (
    30, 29, 27, 27, 28, 30, 31, 26, 19, 16, 15, 14, 15, 16, 18, 22, 26, 36, 44, 49, 45, 38, 33, 30,
)
CALIFORNIA_WEEKEND_STD = (
    8, 8, 8, 8, 8, 9, 10, 12, 12, 12, 12, 12, 13, 13, 14, 14, 16, 18, 15, 13, 9, 9, 8, 8,
)
CALIFORNIA_PERSISTENCE = 0.86

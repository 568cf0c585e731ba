"""Public figures from which the built-in scenarios are made."""

# fmt: off

# Mean global horizontal irradiance in Greensboro, North Carolina, in W/m2 by hour (NREL TMY3).
JANUARY_SUN = (
    0, 0, 0, 0, 0, 0, 0, 16, 90, 205, 302, 373, 396, 399, 314, 212, 91, 15, 0, 0, 0, 0, 0, 0,
)
JULY_SUN = (
    0, 0, 0, 0, 0, 19, 103, 248, 418, 542, 660, 725, 785, 724, 606, 529, 389, 235, 88, 13, 0, 0, 0, 0,
)

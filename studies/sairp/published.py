"""Figures from Asadi and Nurre Pinkley's tables. Gaps are in percent."""

# Table 2, by batteries: hours for backward induction and its monotone form, storing no probabilities.
SOLVE_HOURS = {7: ("29.2", "7.5"), 8: ("52.6", "11.3"), 9: (">72", "16.3"), 10: (">72", "24.8")}

# Tables 4 and 6: the mean gap and, where it is given, the largest.
GAPS = {
    ("madp", "harmonic"): (30.86, 69.68),
    ("madp-m", "harmonic"): (23.52, 69.50),
    ("madp-rb", "harmonic"): (7.09, 15.65),
    ("madp", "stc"): (31.94, 72.46),
    ("madp-m", "stc"): (23.74, 72.84),
    ("madp-rb", "stc"): (6.82, 15.22),
    ("madp", "adaptive"): (26.54, 75.11),
    ("madp-m", "adaptive"): (21.23, 73.61),
    ("madp-rb", "adaptive"): (4.07, 15.47),
    ("avi", "harmonic"): (41.17, None),
    ("avi-rb", "harmonic"): (14.75, None),
}
MBI_GAPS = (15.93, 74.43)

# Table 5: the mean gap over all iterations.
GAPS_OVER_ITERATIONS = {
    ("madp", "harmonic"): 36.72,
    ("madp", "stc"): 40.84,
    ("madp", "adaptive"): 32.58,
    ("madp-rb", "harmonic"): 6.89,
    ("madp-rb", "stc"): 8.53,
    ("madp-rb", "adaptive"): 5.90,
}

# Table 7, with harmonic steps, for the case study of section 6.4 and for the scenario of its highest return.
HARMONIC_RETURN = {
    15: {"madp": 9983.3, "madp-rb": 16484.4},
    35: {"madp": 100038.0, "madp-rb": 122397.0},
}

# fmt: off

# Table 4, by scenario: MADP-RB with harmonic steps, and monotone backward induction.
MADP_RB_GAP = (
    8.26, 12.1, 6.27, 1.26, 8.62, 9.72, 9.15, 12.76, 15.37, 9.2, 3.17, 1.25, 10.1, 6.18, 5.25, 1.14, 1.84,
    7.55, 3.99, 9.15, 4.27, 0.38, 12.19, 2.02, 12.45, 8.99, 4.37, 13.87, 15.65, 7.05, 2.08, 1.64, 7.55,
    8.06, 7.69, 6.64, 2.29, 5.16, 11.55, 7.42,
)
MBI_GAP = (
    0, 0.09, 6.05, 0, 0, 0, 0, 0, 0, 7.25, 0, 5.95, 0, 11.05, 0, 0, 0, 0, 0, 0, 0, 53.97, 0, 30.69, 0,
    47.85, 49.8, 0, 74.43, 43.56, 56.76, 30.92, 25.82, 7.2, 53.11, 56.91, 58.57, 0, 0, 17.2,
)

# Table 7, by scenario: the largest return of MADP-RB over the three step rules.
BEST_ADP_RETURN = (
    7884.1, 7622.2, 16491.2, 9710.6, 11079.1, 8797.8, 5269.7, 9486.3, 7780.6, 22060.2, 7889.3, 6052.8,
    12950.7, 7573.4, 16614.3, 7417.1, 8787.8, 7260.1, 12124.5, 7529.3, 13478.4, 33221.8, 12811.4, 34805.9,
    11664.4, 85354.7, 17203, 12748.8, 71877, 80233.1, 33432, 44189.8, 29615.5, 13178, 124779, 73562.5,
    60294.6, 14674.7, 11158.6, 112542,
)

"""The decomposition of a station into its bays, which gives it a bound and an ADP at any size.

Number the drivers from now on, so that the next to come is 1, and any who wait are 0, -1, and so on. Match
the batteries with them in the order in which they become full. A battery's *position* k is the number of its
driver. The full ones have the positions up to `stock`.

All charges take H steps, so they finish in the order in which they start. With B bays, battery k + B can thus
start only once battery k is full, and we may say that one bay charges the batteries k, k + B, k + 2 B, ...
A bay's state is its *stage* r, which is the steps that its battery has had or 0 if it is free, and the
position k of its first battery that is not full. The B bays have the positions stock + 1, ..., stock + B.

In a step with d arrivals, at a station that has N batteries,

    a free bay may start if k <= N, since an empty battery is then on hand;
    k' = k - d, plus B if its charge finishes;
    it pays for its own energy, and for its own drivers who wait: max(floor((d - k) / B) + 1, 0).

These costs add up to the station's. So each bay is a small problem of its own, with the state (t, level,
r, k). Only two things tie the bays together: a lost driver, who takes no battery and so raises every position
by one, and `grid_kw`. The argument is that of Janakiraman and Muckstadt, "A Decomposition Approach for a
Class of Capacitated Serial Systems" (Operations Research, 2009).
"""

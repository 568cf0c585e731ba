"""The colours of all pictures, from Okabe and Ito's colour-blind-safe set."""

FULL = "#009E73"
CHARGING = "#E69F00"
EMPTY = "#BBBBBB"
WAITING = "#D55E00"
PRICE = "#0072B2"
OTHER = "#CC79A7"
LIGHT_PRICE, LIGHT_DEMAND = "#7FB8D8", "#EAAE7F"

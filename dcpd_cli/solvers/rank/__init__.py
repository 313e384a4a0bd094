"""How many endmembers a set of pixels holds.

`noise_floor` and `variability` count them where the linear model holds down to the noise. Elsewhere, `curve`
finds where one more stops paying. `rule` joins the two, and `hysime` is the classical estimate, to compare.
"""

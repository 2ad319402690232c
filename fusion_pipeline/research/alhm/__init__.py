"""The adaptive learning hybrid model (ALHM). Equations and algorithms are numbered as in its paper.

That is the one on forecasting solar intensity with TMLM, GABP and ALOHA.

- `linear`: TMLM, a linear model with time-varying coefficients, and its confidence bands.
- `hybrid`: GABP, a network on what TMLM misses; and ALOHA, the rule for its online updates.
- `forecasters`: the day-ahead and the nowcast model that we build from them.

Equation 6 lacks a square and has a sign wrong, so 5 and 7 to 9 hold. Equation 19 adds the intercept
twice, so 12 holds. The kernel in g(t, i) has the bandwidth in its denominator too.
"""

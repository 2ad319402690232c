"""The adaptive learning hybrid model (ALHM). Equations and algorithms are numbered as in its paper.

A linear model with coefficients that change over time, a small network on what that misses, and a
rule for which new rows the network learns from.

Equation 6 lacks a square and has a sign wrong, so 5 and 7 to 9 hold. Equation 19 adds the intercept
twice, so 12 holds. The kernel in g(t, i) has the bandwidth in its denominator too.
"""

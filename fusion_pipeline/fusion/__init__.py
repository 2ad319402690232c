"""The Fusion method (Schmidt 2025): two forecasts of a day's energy go in, with past production.

One forecast with a prediction interval comes out. `blend` weighs the learned (AI) and the physics
(GTI) forecast, `calibration` scales the blend, and `prediction` applies both. `forecaster` wraps
them in a class. Equation numbers, and procedure names in capitals, are those of the paper.

Days are integers (`date.toordinal`). A day's inputs are its AI forecast, its GTI forecast and then
any extra features. Energies are in kWh, though nothing here depends on the unit.
"""

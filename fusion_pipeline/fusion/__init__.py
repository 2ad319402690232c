"""The Fusion method (Schmidt 2025): blend, calibration and uncertainty. Arrays in, arrays out.

Equation numbers, and procedure names in capitals, are those of the paper. Days are integers
(`date.toordinal`). A day's inputs are its AI forecast, its GTI forecast and then any extra
features. Energies are in kWh, though nothing here depends on the unit.
"""

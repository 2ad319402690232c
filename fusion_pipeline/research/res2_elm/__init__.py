"""Res2-ELM-C: an Extreme Learning Machine with two residual layers and a calibration.

From "Cross-Site Cross-Season PV Power via Lightweight ELM with Two Residual Layers and
Calibration" (Energies, 2025), whose sections the modules cite.

- `stack`: the model, from scaling and feature selection to its calibrations and the guardrail.
- `detectors`: the three anomaly detectors, which work on any forecast.
- `forecasters`: the day-ahead and the nowcast model that we build from them.
"""

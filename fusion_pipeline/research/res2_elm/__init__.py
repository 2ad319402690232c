"""Res2-ELM-C: an Extreme Learning Machine with two residual layers and a calibration.

From "Cross-Site Cross-Season PV Power via Lightweight ELM with Two Residual Layers and
Calibration" (Energies, 2025), whose sections the modules cite. Its detectors need no model, and
are in `quality/detectors.py`.
"""

"""Tests of the Home Assistant integration, which can only be imported after its stand-in."""

from fusion_pipeline_tests.custom_components import stand_in

stand_in.install()

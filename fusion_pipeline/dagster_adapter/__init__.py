"""All that leans on Dagster's inner modules, behind plain functions and classes.

A home's folder goes in. Out come its Dagster instance, its daemon, and the upkeep of its runs. Each
use stands in for something that Dagster's public API lacks, and says what. Before raising the bound
on Dagster's version, run `fusion_pipeline_tests/dagster_adapter/test_contract.py`.
"""

"""A quick, seeded form of benchmarks/fuzz.py, and the faults that it has found."""

import io
import json
import zipfile

import pytest

from fusion_pipeline.config import Home
from fusion_pipeline.sources.files import sheets
from fusion_pipeline.util.errors import InputError
from fusion_pipeline_tests.fuzzing import is_read
from fusion_pipeline_tests.sources.files.exports import EXPORTS
from fusion_pipeline_tests.sources.files.test_shapes import SHAPES
from fusion_pipeline_tests.sources.files.unseen import read


def test_a_damaged_file_gives_a_result_or_a_plain_message(tmp_path):
    outcomes = {is_read(seed, tmp_path) for seed in range(150)}
    assert outcomes == {True, False}


@pytest.mark.parametrize("value", ["9" * 5000, "[" * 5000], ids=["long", "deep"])
def test_settings_beyond_the_parser_get_a_message(tmp_path, value):
    (tmp_path / "fusion.toml").write_text(f"start = {value}")
    with pytest.raises(InputError, match="a number too long, or lists too deep"):
        Home.load(tmp_path)


def test_a_message_quotes_little_of_a_file_and_no_control_character():
    with pytest.raises(InputError) as raised:
        read(f"date,PV\x1b[2J{'x' * 250}\n" + "2025-06-13,1\n", column="z" * 9000, match="*")
    assert len(str(raised.value)) < 2100
    assert "PV?[2J" in str(raised.value)


def test_a_value_that_no_meter_gives_is_missing():
    log = read("date,energy_kwh\n2025-06-13,3.4e38\n2025-06-14,5")
    assert log.intervals["energy_kwh"].dropna().tolist() == [5]


def test_half_a_surrogate_pair_does_not_reach_the_database():
    text = '[{"date": "2025-06-13", "PV today \\ud83c\\udf1e \\ud800 (kWh)": 5}]'
    assert read(text).outputs[0].name == "PV today \U0001f31e \ufffd (kWh)"


def with_a_far_cell(workbook):
    result = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(workbook)) as source, zipfile.ZipFile(result, "w") as target:
        for name in source.namelist():
            target.writestr(name, source.read(name).replace(b'r="D4"', b'r="XFD1048576"'))
    return result.getvalue()


def test_a_workbook_with_one_far_cell_is_refused_before_it_is_laid_out():
    with pytest.raises(InputError, match="spans more than the limit"):
        read(with_a_far_cell(EXPORTS["Huawei"]))


@pytest.mark.parametrize(
    "content",
    [
        EXPORTS["GoodWe"],
        SHAPES["days as columns"],
        json.dumps([{"date": "2025-06-13", f"key {number}": 1} for number in range(20)]),
    ],
    ids=["xls", "grid", "json"],
)
def test_a_table_that_would_not_fit_in_memory_is_refused(content, monkeypatch):
    monkeypatch.setattr(sheets, "MAX_CELLS_IN_MEMORY", 100)
    with pytest.raises(InputError, match="spans more than the limit of 100 cells"):
        read(content)

"""A column's name is not enough: the table's other columns must bear it out."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from fusion_pipeline.sources.files.file import NothingToReadError
from fusion_pipeline.sources.files.names import battery_flow
from fusion_pipeline.sources.files.production import QuestionError
from fusion_pipeline_tests.sources.files.unseen import (
    DAILY_KWH,
    DAYS,
    HALF_HOURS,
    ROOF,
    STEP_H,
    daily_kwh,
    lines,
    read,
    table,
)

BLANK = np.nan
RIGHT_KWH = approx(DAILY_KWH, rel=0.01)


def with_blanks(*arguments):
    return table(*arguments).replace("nan", "")


def stray(row, otherwise):
    return 0.4 if row.Index in (25, 70, 120) else otherwise


def first_answer(text, roof=None):
    with pytest.raises(QuestionError) as raised:
        read(text, roof)
    return raised.value.answers[0].log


EMPTY = {
    "blank": with_blanks("t,PV (kW),x (kW)", lambda r: [BLANK, r.kw]),
    "zeros and stray values": table("t,PV (kW),x (kW)", lambda r: [stray(r, 0), r.kw]),
    "under our own name": with_blanks("time,power_kw,x (kW)", lambda r: [stray(r, BLANK), r.kw]),
    "a vendor's": table(
        "Time,Solar Production (W),System Production (W)", lambda r: [0, 1000 * r.kw]
    ),
    "a counter that stands still": table("time,counter_kwh,x (kW)", lambda r: [7000, r.kw]),
    "a vendor's, by device": "Serial number,Time,Pac(W),EacTotal(kWh)\n"
    + "".join(lines(lambda r, sn=sn: f"{sn},{r.t},{500 * r.kw:.0f},0") for sn in ("A1", "B2")),
}


@pytest.mark.parametrize("case", EMPTY)
def test_an_empty_column_gives_way_to_the_real_one(case):
    assert daily_kwh(read(EMPTY[case])) == RIGHT_KWH


@pytest.mark.parametrize(
    "text",
    [
        table("t,PV (kW),Grid power (kW)", lambda r: [0, r.kw]),
        table("t,Solar (kWh),Katto (kWh)", lambda r: [0, r.kwh], DAYS),
        with_blanks("date,energy_kwh,Einspeisung (kWh)", lambda r: [BLANK, r.kwh], DAYS),
    ],
    ids=["named_as_the_grid", "daily", "daily_feed_in"],
)
def test_a_doubtful_column_is_offered_before_an_empty_one(text):
    assert daily_kwh(first_answer(text)) == RIGHT_KWH


@pytest.mark.parametrize(
    "text",
    [
        table("t,PV (kW),x (kW),Grid (kW)", lambda r: [0, r.load, r.load]),
        table("time,power_kw,PV forecast (kW),irradiance", lambda r: [0, r.kw, 200 * r.kw]),
        table("t,Solar (kWh),Used (kWh),Export (kWh)", lambda r: [0, r.load, 0], DAYS),
    ],
    ids=["load", "forecast", "daily"],
)
def test_a_roof_that_gave_nothing_is_read_as_nothing(text):
    energy_kwh = read(text).intervals["energy_kwh"].dropna()
    assert set(energy_kwh) == {0}


CONTRADICTED = {
    "one phase": table("time,power_kw,E-Today (kWh)", lambda r: [r.kw / 3, r.today]),
    "in another unit": table("t,PV (kW),Daily yield (kWh)", lambda r: [1000 * r.kw, r.today]),
    "the yield in another unit": table(
        "Time,Pac(W),EacToday(kWh)", lambda r: [1000 * r.kw, 1000 * r.today]
    ),
    "power called energy": table("time,energy_kwh,Total yield (kWh)", lambda r: [r.kw, r.total]),
    "a yield without a unit": table("t,PV (kW),DAILY_YIELD", lambda r: [r.kw / 2, r.today]),
    "a counter that stops": table(
        "Time,Pac(W),EacTotal(kWh)", lambda r: [1000 * r.kw, min(r.total, 7020)]
    ),
    "daily": table("date,energy_kwh,Total yield (kWh)", lambda r: [r.kwh / 2, r.total], DAYS),
}


@pytest.mark.parametrize("case", CONTRADICTED)
def test_measures_that_differ_are_asked_about_with_the_likeliest_first(case):
    assert daily_kwh(first_answer(CONTRADICTED[case]))["2025-06-14"] == approx(8, rel=0.01)


def test_the_roof_s_size_does_not_choose_between_columns():
    text = table("t,Talo (kWh),Lato (kWh)", lambda r: [r.kwh, 30 * r.load], DAYS)
    log = first_answer(text, ROOF)
    assert daily_kwh(log)["2025-06-14"] == approx(8, rel=0.01)


def test_the_owner_s_column_is_read_whatever_the_others_say():
    log = read(CONTRADICTED["one phase"], column="power_kw", match="*")
    assert daily_kwh(log)["2025-06-14"] == approx(8 / 3, rel=0.01)


AGREEING = {
    "DC beside AC": table("time,counter_kwh,PV (kW)", lambda r: [r.total, 1.08 * r.kw]),
    "gaps in the power": with_blanks(
        "time,counter_kwh,Pac (kW)", lambda r: [r.total, BLANK if 9 < r.t.hour < 14 else r.kw]
    ),
    "whole kWh": table("time,power_kw,Daily energy (kWh)", lambda r: [r.kw, r.today // 2 * 2]),
    "one string": table("time,counter_kwh,Power 1 (kW)", lambda r: [r.total, r.kw / 2]),
    "two of three": table(
        "Time,Pac(W),EacToday(kWh),EacTotal(kWh)", lambda r: [300 * r.kw, r.today, r.total]
    ),
    "a load": table("time,power_kw,Energy (kWh)", lambda r: [r.kw, r.Index / 3]),
}


@pytest.mark.parametrize("case", AGREEING)
def test_no_question_comes_of(case):
    assert daily_kwh(read(AGREEING[case])) == RIGHT_KWH


def _with_battery(capacity_kwh=6):
    """The half hours with a battery that takes the surplus, and covers the load."""
    stored_kwh = [capacity_kwh]
    for surplus_kw in HALF_HOURS["kw"] - HALF_HOURS["load"]:
        stored_kwh.append(np.clip(stored_kwh[-1] + surplus_kw * STEP_H, 0, capacity_kwh))
    battery_kw = np.diff(stored_kwh) / STEP_H
    rows = HALF_HOURS.assign(charge=battery_kw.clip(min=0), discharge=(-battery_kw).clip(min=0))
    rows["out"] = rows["kw"] - battery_kw
    for name in ("charge", "discharge", "out"):
        rows[f"{name}_total"] = 3000 + STEP_H * rows[name].cumsum()
    return rows


HYBRID = _with_battery()


def hybrid(header, write):
    return table(header, write, HYBRID)


def history(**states):
    """Home Assistant's export, whose rows are not on the hour as its statistics are."""
    rows = HYBRID.assign(t=HYBRID["t"] + pd.Timedelta("7min"))
    return "entity_id,state,last_changed\n" + "".join(
        f"sensor.{sensor},{state(row):.3f},{row.t}\n"
        for sensor, state in states.items()
        for row in rows.itertuples()
    )


COUNTERS = hybrid(
    "t,Total yield (kWh),Battery charge (kWh),Battery discharge (kWh)",
    lambda r: [r.out_total, r.charge_total, r.discharge_total],
)
HYBRIDS = {
    "counters": (COUNTERS, {}),
    "a vendor's, beside one signed power": (
        hybrid("Time,Pac(W),Battery power (W)", lambda r: [1000 * r.out, 1000 * (r.out - r.kw)]),
        {},
    ),
    "hinted, beside two batteries": (
        hybrid(
            "t,x (kW),Akku 1 Ladung (kW),Akku 2 Ladung (kW),Akku 1 Entladung (kW),"
            "Akku 2 Entladung (kW)",
            lambda r: [r.out, r.charge / 2, r.charge / 2, r.discharge / 2, r.discharge / 2],
        ),
        {"column": "x", "match": "*"},
    ),
    "one of two inverters": (
        hybrid(
            "t,Inverter 1 (kW),Inverter 2 (kW),Charge (kW),Discharge (kW)",
            lambda r: [r.out - r.kw / 9, r.kw / 9, r.charge, r.discharge],
        ),
        {},
    ),
    "sensors without units": (
        history(
            inverter_yield=lambda r: r.out_total,
            battery_charged=lambda r: 1000 * r.charge_total,
            battery_discharged=lambda r: 1000 * r.discharge_total,
        ),
        {"roof": ROOF},
    ),
}


@pytest.mark.parametrize("case", HYBRIDS)
def test_the_pv_of_a_hybrid_inverter_is_computed(case):
    text, settings = HYBRIDS[case]
    log = read(text, **settings)
    assert daily_kwh(log) == RIGHT_KWH
    assert "Meter:" in log.summary


def test_a_column_of_pv_goes_before_a_computed_one():
    text = hybrid(
        "Time,Pac(W),Ppv(W),Pcharge(W),Pdischarge(W)",
        lambda r: 1000 * np.array([r.out, r.kw, r.charge, r.discharge]),
    )
    log = read(text)
    assert [output.name for output in log.outputs] == ["Ppv(W)"]
    assert daily_kwh(log) == RIGHT_KWH


def test_a_load_that_the_battery_covers_is_not_turned_into_pv():
    text = hybrid(
        "time,House (kW),Battery charge (kW),Battery discharge (kW)",
        lambda r: [r.load, r.charge, r.discharge],
    )
    with pytest.raises(NothingToReadError):
        read(text)
    log = read(text.replace("House (kW)", "power_kw"))
    assert log.intervals["energy_kwh"].sum() == approx(HYBRID["load"].sum() * STEP_H, rel=0.02)


def test_a_yield_without_the_battery_s_flows_is_read_as_it_is():
    log = read(hybrid("t,Yield (kW),Battery SoC (%),Load (kW)", lambda r: [r.out, 50, r.load]))
    assert log.intervals["energy_kwh"].sum() == approx(HYBRID["out"].sum() * STEP_H, rel=0.02)
    assert "includes a battery" in log.notes[0]


@pytest.mark.parametrize(
    ("flow", "names"),
    [
        ("charge", ["Batterieladung", "in_batt_kwh", "To Powerwall", "Echarge_today", "Carica"]),
        ("discharge", ["Entladung", "Décharge batterie", "Battery out", "Ontladen", "Descarga"]),
        ("both", ["Powerwall (kW)", "Battery charge/discharge power", "Pbat"]),
        (None, ["State of charge", "Wallbox charge", "Grid to battery", "Accumulated yield"]),
    ],
)
def test_a_battery_s_flows_are_known_by_name(flow, names):
    assert {battery_flow(name) for name in names} == {flow}

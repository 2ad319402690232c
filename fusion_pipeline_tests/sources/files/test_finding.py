"""PV is known by how it behaves. Where that is in doubt, nothing is read."""

import json
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from fusion_pipeline.sources.files.file import NothingToReadError
from fusion_pipeline.sources.files.production import QuestionError
from fusion_pipeline.sources.meters.meter import Roof
from fusion_pipeline.util.days import DAY
from fusion_pipeline.util.errors import InputError
from fusion_pipeline_tests.sources.files.households import household, made_up_roof
from fusion_pipeline_tests.sources.files.unseen import (
    DAILY_KWH,
    DAYS,
    HALF_HOURS,
    ROOF,
    daily_kwh,
    read,
    table,
)


def outcomes(seeds, **options):
    randoms = map(np.random.default_rng, seeds)
    return Counter(household(one, *made_up_roof(one), **options).outcome() for one in randoms)


def test_pv_is_found_in_households_with_meaningless_names():
    found = outcomes(range(60))
    assert found["wrong"] == 0
    assert found["right"] >= 0.95 * found.total()


def test_nothing_else_is_read_where_columns_are_left_out():
    assert outcomes(range(20), left_out_share=0.4)["wrong"] == 0
    assert outcomes(range(20), has_pv=False)["wrong"] == 0


def timer_kw(row):
    return 3.7 * (10 <= row.t.hour < 16)


def east_kw(row):
    return row.kw * (0.6 - (row.t.hour - 13) / 25)


def half_fallen(row):
    return row.today / 2 if f"{row.t:%H:%M}" == "23:30" else row.today


def with_grid(row, *sources_kw, used_kw=0):
    """The load, import and export that go with these sources and a further use."""
    surplus_kw = sum(sources_kw) - row.load - used_kw
    return [row.load, max(0, -surplus_kw), max(0, surplus_kw)]


def pump_kw(row):
    return max(0, 0.9 - abs(row.t.hour - 13) / 8)


def faltering_kw(row):
    return row.kw * (row.Index % 10 > 1) / 2


FOUND = {
    "twice in the home's balance": table(
        "t,jj (kW),qq (kW),xx (kW),zz (kW),gg (kW)", lambda r: [r.kw, *with_grid(r, r.kw), r.kw]
    ),
    "beside a charger on a timer": table("t,wattpilot (kW),x (kW)", lambda r: [timer_kw(r), r.kw]),
    "beside its export": table("t,a (kW),b (kW)", lambda r: [r.sold, r.kw]),
    "beside its self-use": table("t,c1 (kW),c2 (kW)", lambda r: [min(r.kw, r.load), r.kw]),
    "beside load and import": table(
        "t,a (W),b (W),c (W)", lambda r: [1000 * r.load, 1000 * r.bought, 1000 * r.kw]
    ),
    "beside a net meter": table("t,a (kW),b (kW)", lambda r: [r.load - r.kw, r.kw]),
    "beside its export, named as PV": table("t,PV A (kW),PV (kW)", lambda r: [r.sold, r.kw]),
    "beside a forecast": table("t,PV forecast (kW),x (kW)", lambda r: [1.3 * r.kw, r.kw]),
    "beside the sunshine": table("t,a (W/m²),b,c (kW)", lambda r: [200 * r.kw, 4 * r.kw, r.kw]),
    "beside its DC": table("t,PV DC (kW),x (kW)", lambda r: [1.04 * r.kw, r.kw]),
    "beside a load under our own name": table("time,power_kw,PV (kW)", lambda r: [r.load, r.kw]),
    "unnamed, beside a load under our own name": table(
        "time,power_kw,x_kw", lambda r: [r.load, r.kw]
    ),
    "under our own name beside another roof": table(
        "time,power_kw,x_kw", lambda r: [r.kw, r.kw / 2]
    ),
    "daily, under our own name": table(
        "date,energy_kwh,solar_hours", lambda r: [r.kwh, r.load], DAYS
    ),
    "daily, as plain energy": table("t,Energia (kWh),Used (kWh)", lambda r: [r.kwh, r.load], DAYS),
    "under our own name beside an idle PV": table("time,power_kw,pv2_kw", lambda r: [r.kw, 0]),
    "beside its standby draw": table("t,a (kW),b (kW)", lambda r: [0.004 * (r.kw == 0), r.kw]),
    "beside its strings": table(
        "t,jj (kW),qq (kW),xx (kW)", lambda r: [0.7 * r.kw, 0.34 * r.kw, r.kw]
    ),
    "beside a namesake": table("Date & Time,Solar (kWh),Solar+ (kWh)", lambda r: [r.total] * 2),
    "as a counter that runs back at night": table(
        "t,x (kWh)", lambda r: [r.total - r.Index / 4000]
    ),
    "as a total of parts": table(
        "t,a (kW),b (kW),c (kW)", lambda r: [east_kw(r), r.kw, r.kw - east_kw(r)]
    ),
    "as numbered devices": table("t,WR1 (kW),WR2 (kW)", lambda r: [east_kw(r), r.kw - east_kw(r)]),
    "as devices of one size": table("t,PV1 (kW),PV2 (kW)", lambda r: [r.kw / 2] * 2),
    "as devices, one idle": table("t,PV1 (kWh),PV2 (kWh)", lambda r: [r.total, 55]),
    "as devices after a bar": table(
        "t,Energie | Symo (kWh),Energie | Primo (kWh)", lambda r: [r.kwh / 2] * 2
    ),
    "as three phases of any name": table("t,xq (kW),zj (kW),qq (kW)", lambda r: [r.kw / 3] * 3),
    "as two arrays in the home's balance": table(
        "t,jj (kW),qq (kW),xx (kW),zz (kW),gg (kW)",
        lambda r: [r.bought, east_kw(r), r.load, r.kw - east_kw(r), r.sold],
    ),
    "as power and counter": table("t,a (kW),b (kWh),c (kWh)", lambda r: [r.kw, r.today, r.total]),
    "as a counter under our name for energy": table("time,energy_kwh", lambda r: [r.total]),
    "as a counter under a vendor's name": table("t,Energie (Wh)", lambda r: [1000 * r.total]),
    "as energy under the name of a counter": table("t,Daily PV (kWh)", lambda r: [r.kwh]),
    "as a counter with many false zeros": table(
        "time,counter_kwh", lambda r: [r.total * (r.Index % 3 != 1)]
    ),
    "as a counter that falls in two steps": table("t,x (kWh)", lambda r: [half_fallen(r)]),
    "daily, by its name": table("t,wattpilot_kwh,prod_kwh", lambda r: [r.sold, r.kwh], DAYS),
    "daily, and not its counter": table(
        "t,PV sum (kWh),PV (kWh)", lambda r: [r.total, r.kwh], DAYS
    ),
    "daily, and not its peak": table("t,PV (kW),PV (kWh)", lambda r: [r.kwh / 7, r.kwh], DAYS),
    "daily, by its yield for each kWp": table(
        "t,a (kWh),b (kWh),c (kWh/kWp)", lambda r: [r.load, r.kwh, r.kwh / 5], DAYS
    ),
    "daily, as a total of named parts": table(
        "t,PV barn (kWh),PV shed (kWh),x (kWh)", lambda r: [3, r.kwh - 3, r.kwh], DAYS
    ),
    "daily, after an error in a formula": table(
        "t,Solar (kWh),Energia (kWh)", lambda r: [r.kwh, r.load], DAYS
    ).replace("\n", "\n2025-06-12,#DIV/0!,7\n", 1),
}


@pytest.mark.parametrize("case", FOUND)
def test_pv_is_found(case):
    assert daily_kwh(read(FOUND[case])) == approx(DAILY_KWH, rel=0.005)


def test_a_pv_column_without_values_is_no_reason_to_read_another():
    text = "t,Solar (kWh),Energia (kWh)\n2025-06-13,#REF!,7\n2025-06-14,#REF!,5\n2025-06-15,,9"
    with pytest.raises(QuestionError, match=r'"Energia .kWh." or "Solar .kWh."'):
        read(text)


def test_a_day_of_standby_draw_is_not_output_of_the_other_sign():
    assert daily_kwh(read(table("t,PV (W)", lambda r: [-10 * r.load]))) == {}


@pytest.mark.parametrize(
    ("text", "kind"),
    [
        (table("time,power_kw", lambda r: [r.Index**1.5 / 50], HALF_HOURS[:33]), "power"),
        (table("time,power_kw", lambda r: [r.kw * (r.t.hour < 13)]), "power"),
        (table("time,power_kw", lambda r: [r.kw], HALF_HOURS[40:76]), "power"),
        (table("t,Daily PV (kWh)", lambda r: [r.kwh], HALF_HOURS[:48]), "energy"),
        (table("t,Energie (Wh)", lambda r: [1000 * r.today], HALF_HOURS[10:43]), "counter"),
    ],
    ids=["rising_until_four", "tripping_at_noon", "dusk_to_noon", "called_daily", "called_energy"],
)
def test_a_stated_kind_gives_way_only_to_values_that_disprove_it(text, kind):
    assert [output.kind for output in read(text).outputs] == [kind]


def test_short_winter_days_are_no_zeros_with_the_sun_well_up():
    times = pd.date_range("2025-01-01", "2025-06-30", freq="h", tz="UTC")
    season = times.day_of_year.to_numpy() / 180
    kw = (np.cos(np.pi * (times.hour.to_numpy() - 12) / 12) - 0.7 + season).clip(min=0)
    log = read(pd.Series(kw, times, name="x (kW)").round(3).to_csv())
    assert log.intervals["energy_kwh"].sum() == approx(kw.sum(), rel=0.005)


def test_a_coarse_counter_gives_way_to_the_power():
    log = read(table("t,a (kWh),b (kW)", lambda r: [round(2 * r.total) / 2, r.kw]))
    assert [output.name for output in log.outputs] == ["b (kW)"]


def test_a_daily_counter_after_a_dull_day_counts_from_midnight():
    readings = ["13 09:00,0", "13 12:00,0.2", "13 15:00,0.3", "14 09:00,0.4", "14 12:00,2"]
    text = "t,PV today (kWh)\n" + "".join(f"2025-06-{reading}\n" for reading in readings)
    assert daily_kwh(read(text)) == approx({"2025-06-13": 0.3, "2025-06-14": 2})


def test_a_lifetime_counter_that_is_still_low_does_not_start_afresh():
    readings = ["13 09:00,0", "13 12:00,0.2", "13 15:00,0.3", "14 09:00,0.4", "14 12:00,2"]
    text = "time,counter_kwh\n" + "".join(f"2025-06-{reading}\n" for reading in readings)
    assert read(text).intervals["energy_kwh"].sum() == approx(2)


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        (table("t,a (kW),b (kW)", lambda r: [r.bought, r.sold]), "b .kW. takes turns"),
        (table("t,a (kW)", lambda r: [r.load]), "is not zero at night"),
        (table("t,watt (kW)", lambda r: [timer_kw(r)]), "does not rise and set"),
        (table("t,a (kW)", lambda r: [r.kw * (r.Index % 8 > 1)]), "is often zero"),
        (table("t,a (kW),b (kW)", lambda r: [min(r.kw, r.load), r.load]), "as self-use is"),
        (table("t,Used (kWh)", lambda r: [r.load], DAYS), "is named as something else"),
        (table("t,Export (kWh),a (kWh)", lambda r: [r.sold, r.kwh / 9], DAYS), "less than Export"),
        (
            table("t,a (kW),b (kW)", lambda r: [min(r.kw, 3.6 + r.load / 9), 3.6 + r.load / 9]),
            "as self-use is",
        ),
        (json.dumps({"consumption": {"days": [{"t": "2025-06-13", "kwh": 7}]}}), "something else"),
    ],
    ids=range(9),
)
def test_a_log_without_pv_is_refused_with_the_reasons_and_no_offer(text, reason):
    with pytest.raises(NothingToReadError, match=reason):
        read(text)


MOVED = HALF_HOURS.assign(t=HALF_HOURS["t"] + pd.Timedelta("9h"))
NINE_DAYS = pd.concat(HALF_HOURS.assign(t=HALF_HOURS["t"] + days * DAY) for days in (0, 3, 6))


@pytest.mark.parametrize(
    ("text", "roof", "offers"),
    [
        (table("t,x (kW)", lambda r: [r.kw]), ROOF._replace(kwp=1), [("x (kW)",)]),
        (table("t,x (kW)", lambda r: [r.kw], MOVED), ROOF, [("x (kW)",)]),
        (table("t,x (kW)", lambda r: [(r.kw - 0.4) * (r.kw > 1)]), Roof(60, 4.4, 5), [("x (kW)",)]),
        (table("t,Grid (kW)", lambda r: [r.kw]), None, [("Grid (kW)",)]),
        (
            table("t,Talo (kW),Lato (kW)", lambda r: [0.3 * r.kw, 0.7 * r.kw]),
            None,
            [("Talo (kW)", "Lato (kW)"), ("Lato (kW)",), ("Talo (kW)",)],
        ),
        (
            table("t,Talo (kW),Lato (kW)", lambda r: [0.5 * r.kw, 0.5 * r.kw]),
            None,
            [("Talo (kW)",), ("Lato (kW)",), ("Talo (kW)", "Lato (kW)")],
        ),
        (
            table("t,Used (kWh),wattpilot (kWh)", lambda r: [r.load, r.kwh], DAYS),
            None,
            [("wattpilot (kWh)",)],
        ),
        (
            table("t,Energia (kWh),Katto (kWh)", lambda r: [r.load, r.kwh], DAYS),
            None,
            [("Katto (kWh)",), ("Energia (kWh)",)],
        ),
        (
            table(
                "t,jj (kW),qq (kW),xx (kW),zz (kW),gg (kW)",
                lambda r: [r.kw, pump_kw(r), *with_grid(r, r.kw, used_kw=pump_kw(r))],
            ),
            ROOF._replace(kwp=1),
            [("jj (kW)",)],
        ),
        (
            table(
                "t,jj (kW),qq (kW),xx (kW),zz (kW),gg (kW)",
                lambda r: [r.kw, faltering_kw(r), *with_grid(r, r.kw, faltering_kw(r))],
            ),
            None,
            [("jj (kW)", "qq (kW)"), ("jj (kW)",), ("qq (kW)",)],
        ),
        (
            table("t,jj (kW),qq (kW)", lambda r: [r.kw + 0.1, r.kw / 2]),
            None,
            [("qq (kW)",), ("jj (kW)",)],
        ),
        (
            table("t,Talo,Lato", lambda r: [700 * r.kw, 300 * r.kw]),
            ROOF._replace(kwp=3.2),
            [("Talo",), ("Lato",), ("Talo", "Lato")],
        ),
        (table("t,x (W)", lambda r: [r.kw], NINE_DAYS), ROOF, [("x (W)",)]),
    ],
    ids=[
        *["too_large", "at_night", "short_days", "grid", "two", "equals", "daily", "daily_plain"],
        *["beside_a_pump", "a_faltering_array", "an_offset", "no_units", "too_small"],
    ],
)
def test_thin_evidence_is_asked_about(text, roof, offers):
    with pytest.raises(QuestionError) as raised:
        read(text, roof)
    assert list(dict.fromkeys(answer.hints.column for answer in raised.value.answers)) == offers


def test_all_that_is_open_is_asked_at_once_and_each_answer_reads_the_file():
    text = "t;Talo;Lato\n01/06/2025;20;9\n03/06/2025;8;12\n03/07/2025;28;5"
    with pytest.raises(QuestionError, match="pass --date-order and --column and --unit") as raised:
        read(text)
    answers = raised.value.answers
    assert len(answers) == 4
    for hints, log in answers:
        assert read(text, **hints.model_dump()).intervals.equals(log.intervals)


def test_a_fault_that_no_answer_gets_past_is_named_instead_of_the_question():
    text = table("t,Talo (kWh),Lato (kWh)", lambda r: [r.kwh, r.load], DAYS) + "2025-06-16,1..,2.."
    with pytest.raises(InputError, match=r"line 5, column Talo \(kWh\): '1\.\.' is not a number"):
        read(text)


def test_an_answer_does_not_turn_a_general_hint_into_one_that_overrules():
    text = table("t,Talo (kWh),Lato (kWh)", lambda r: [r.kwh, r.load], DAYS)
    with pytest.raises(QuestionError) as raised:
        read(text, unit="Wh", timezone="UTC")
    hints, log = raised.value.answers[0]
    assert (hints.unit, hints.timezone) == (None, "UTC")
    assert daily_kwh(log) == approx(DAILY_KWH, rel=0.005)


@pytest.mark.parametrize(
    ("text", "unit"),
    [
        (table("t,x", lambda r: [1000 * r.kw]), "W"),
        (table("t,x", lambda r: [r.total]), "kWh"),
        (table("t,PV (kW)", lambda r: [r.today]), "kWh"),
        (table("t,PV (kW)", lambda r: [r.kwh], DAYS), "kWh"),
    ],
    ids=["power", "counter", "counter_in_kw", "days_in_kw"],
)
def test_an_open_unit_is_asked_for_unless_the_roof_s_size_tells(text, unit):
    with pytest.raises(QuestionError, match=f'"{unit}"'):
        read(text)
    for log in (read(text, unit=unit, match="*"), read(text, ROOF._replace(kwp=4))):
        assert daily_kwh(log) == approx(DAILY_KWH, rel=0.005)


@pytest.mark.parametrize(
    ("header", "hint"), [("t,A+ (kW),A- (kW)", "A- (kW)"), ("t,x (kW),x (kW)", "x (kW) (3)")]
)
def test_a_hint_names_one_of_two_columns_that_are_spelled_alike(header, hint):
    text = table(header, lambda r: [r.load, r.kw])
    assert daily_kwh(read(text, column=hint)) == approx(DAILY_KWH, rel=0.005)

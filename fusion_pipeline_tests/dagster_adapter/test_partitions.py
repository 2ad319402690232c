import dagster as dg

from fusion_pipeline.dagster_adapter.partitions import AssetState, differing_days, without_events

KEY = dg.AssetKey("numbers")
DAYS = ["2025-01-01", "2025-01-02", "2025-01-03"]
DIGESTS = dict.fromkeys(DAYS, "A")
STATE = AssetState("settings", first_outdated=DAYS[2], problems={"log_shifted": DAYS[1]})


def report(instance, state, day):
    tags = state.tags(day, DIGESTS[day], inputs=[])
    instance.report_runless_asset_event(dg.AssetMaterialization(KEY, partition=day, tags=tags))


def test_a_day_differs_by_its_rows_its_settings_its_verdict_or_its_problems():
    with dg.DagsterInstance.ephemeral() as instance:
        assert differing_days(instance, KEY, STATE, DIGESTS) == set(DAYS)
        for day in DAYS:
            report(instance, STATE, day)
        for state, digests, expected in [
            (STATE, DIGESTS, []),
            (STATE, DIGESTS | {DAYS[0]: "B"}, DAYS[:1]),
            (STATE._replace(code_version="other"), DIGESTS, DAYS),
            (STATE._replace(first_outdated=DAYS[1]), DIGESTS, DAYS[1:2]),
            (STATE._replace(problems={}), DIGESTS, DAYS[1:]),
        ]:
            assert sorted(differing_days(instance, KEY, state, digests)) == expected

        # A crash has come after the first event under new settings.
        new_state = STATE._replace(code_version="other")
        report(instance, new_state._replace(first_due=DAYS[1]), DAYS[0])
        assert sorted(differing_days(instance, KEY, new_state, DIGESTS)) == DAYS[1:]


def test_a_result_without_events_records_nothing_and_lets_the_next_step_run():
    partitions = dg.DailyPartitionsDefinition(DAYS[0])

    @dg.asset(partitions_def=partitions)
    def numbers():
        return without_events(KEY)

    @dg.asset(partitions_def=partitions, deps=[numbers])
    def below():
        pass

    events = dg.materialize(
        [numbers, below], partition_key=DAYS[0]
    ).get_asset_materialization_events()
    assert [event.asset_key for event in events] == [below.key]

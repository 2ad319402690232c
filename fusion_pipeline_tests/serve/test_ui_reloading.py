import httpx

from fusion_pipeline.serve.ui_reloading import Reloader
from fusion_pipeline_tests.homes import BRUSSELS, site_toml, write_settings


def test_the_ui_reloads_once_for_each_sound_change_of_the_settings(tmp_path, monkeypatch):
    reloader = Reloader(write_settings(tmp_path, 1), "http://127.0.0.1:1")

    def reloads(status=200):
        asked = []

        def post(url, **options):
            asked.append(url)
            return httpx.Response(status, request=httpx.Request("POST", url))

        monkeypatch.setattr(httpx, "post", post)
        reloader.look()
        reloader.look()
        return len(asked)

    assert reloads() == 0
    write_settings(tmp_path, 2)
    assert reloads(status=503) == 2
    assert reloads() == 1

    # They are broken until a file comes that the last sound ones did not name.
    sites = site_toml(place=BRUSSELS | {"horizon": "hills.txt"})
    (tmp_path / "fusion.toml").write_text(f"start = 2025-01-01\n{sites}")
    assert reloads() == 0
    (tmp_path / "hills.txt").write_text("0,5,9,5")
    assert reloads() == 1
    (tmp_path / "hills.txt").write_text("0,5,8,5")
    assert reloads() == 1

    # Somebody may have clicked while they were broken.
    (tmp_path / "hills.txt").write_text("broken")
    assert reloads() == 0
    (tmp_path / "hills.txt").write_text("0,5,8,5")
    assert reloads() == 1

import json

import literal
from matplotlib.image import imread


def test_the_demo_finds_the_targets_that_matched_filters_miss_and_carries_the_text(dfrc_command, tmp_path):
    result = json.loads(dfrc_command("demo", "--json", "-o", tmp_path, "--text", "Grüße", "--seed", 3).stdout)
    assert literal.match(result["detections"], literal.PAPER_TARGETS)[0] == 6
    assert literal.match(result["matched"]["detections"], literal.PAPER_TARGETS)[0] == 0
    assert (result["filter"], result["scene"]["frozen"], result["text_received"]) == (
        "shaped",
        False,
        "Grüße",
    )
    assert imread(result["picture"]).std() > 0.1


def test_it_offers_the_papers_scene_and_filters(dfrc_command, tmp_path):
    output = dfrc_command("demo", "--paper", "--filter", "linear", cwd=tmp_path).stdout
    assert "frozen" in output
    assert "linear filters:" in output
    assert "missed" not in output
    assert (tmp_path / "dfrc-demo" / "range_doppler.png").exists()

import ast
import json

import pytest

from sigi_nodes.transport.topics import TOPICS


def test_the_perspective_follows_the_namespace_and_the_limits(cli, config_with):
    config = config_with({"limits.position": 0.5})
    printed = cli("ctl", "perspective", "--namespace", "lab/one/", "--config", config).stdout
    plots = [
        {
            key: ast.literal_eval(entry["repr"])
            for key, entry in plot["groups"]["plugin"]["keys"].items()
        }
        for plot in json.loads(printed)["groups"]["pluginmanager"]["groups"].values()
    ]
    topics = {field.rpartition("/")[0] for plot in plots for field in plot["topics"]}
    assert topics <= {f"/lab/one/{name}" for name in TOPICS}
    assert plots[0]["topics"][0] == "/lab/one/state/position[0]"
    assert plots[0]["y_limits"] == pytest.approx([-0.55, 0.55])
    assert "namespace" in cli("ctl", "perspective", "--namespace", "a'b", status=2).stderr

"""A running stack keeps the release's topics, services, parameters and diagnostics."""

import json
import signal

from rcl_interfaces.srv import ListParameters
from stacks import PATIENCE, own_domain, until, up

NODES = {"imu", "encoders", "estimator", "control", "motors", "synthesis", "verification", "sim"}


def test_the_interface_of_a_stack(released, cli, tmp_path):
    log = tmp_path / "output"
    with own_domain(tmp_path), up("sim", "--controller=lqr", "--json", log=log) as stack:
        stack.wait_for_mode("balancing")
        until(lambda: set(stack.status()) >= NODES)
        for name in sorted(NODES):
            reply = stack._call(f"{name}/list_parameters", ListParameters, ListParameters.Request())
            names = set(reply.result.names) - {"start_type_description_service"}
            released.same(f"parameters of {name}", names)
        node = stack.node
        topics = dict(node.get_topic_names_and_types())
        for name in ("/tf", "/tf_static", "/rosout", "/parameter_events"):  # not always there
            topics.pop(name, None)
        public = {name: set(kinds) for name, kinds in topics.items() if "/_" not in name}
        released.same("topics", public)
        services = node.get_service_names_and_types()
        released.same("services", {n: kinds for n, kinds in services if "std_srvs" in kinds[0]})
        status = json.loads(cli("ctl", "status", "--json").stdout)
        released.same("status", {name: set(values) for name, values in status.items()})
        stack.process.send_signal(signal.SIGINT)
        assert stack.process.wait(PATIENCE) == 0
    summary = next(line for line in log.read_text().splitlines() if line.startswith("{"))
    released.keys("up", json.loads(summary))

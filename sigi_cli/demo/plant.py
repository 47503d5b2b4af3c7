"""The demo for a plant file: design, training, a proof, a simulation, C code and a report."""

from dataclasses import asdict
from typing import Any

from sigi_cli.demo.stages import Demo, design, one_bar, report, train
from sigi_common.errors import RefusalError
from sigi_common.files import write_file, write_json
from sigi_model.controller_folder import Controller
from sigi_model.plant import Plant

_PROOF_WORK = 60.0
_RUNS = 50


def plant_demo(demo: Demo, plant: Plant) -> dict[str, Any]:
    """Run the stages. Without a proof the others still run, and ``RefusalError`` comes last."""
    from sigi_model.exchange.export_c import c_source

    gains = design(demo, plant)
    controller = train(demo, plant)
    proof, runs = _prove(demo, controller), _simulate(demo, plant, controller)
    code = demo.folder / "controller.c"
    write_file(code, c_source(controller.loop))
    demo.say(f"The network as C code: {code}")
    page = report(demo, [], controller)
    if not proof["certified"]:
        raise RefusalError(
            f"{demo.folder} holds everything but a certificate: {proof['reason']}; "
            "try another --seed, or a larger --effort"
        )
    return {
        "controller": str(controller.path),
        "code": str(code),
        "report": page,
        "design": gains,
        "comparison": controller.provenance["comparison"],
        "proofs": {"best": proof},
        "simulation": runs,
    }


def _prove(demo: Demo, controller: Controller) -> dict[str, Any]:
    from sigi_cli.verdicts import summary
    from sigi_verification.certificate import save_certificate
    from sigi_verification.verify import verify

    with one_bar("Proving the nonlinear loop") as progress:
        verdict = verify(controller.loop, work=demo.work(_PROOF_WORK), progress=progress)
        if verdict.certificate:
            save_certificate(verdict.certificate, controller.certificate_path())
        if verdict.interrupted:
            raise KeyboardInterrupt
    share, safe = (100 * (each or 0.0) for each in (verdict.box_share, verdict.safe_box_share))
    demo.say(
        f"  Certified for the plant as written: {share:.3g}% of the state box converges, "
        f"and {safe:.3g}% also keeps the limits"
        if verdict.certified
        else f"  No proof: {verdict.reason}"
    )
    return summary(verdict)


def _simulate(demo: Demo, plant: Plant, controller: Controller) -> dict[str, Any]:
    """Run the three laws from the same states, and keep their summaries in simulation.json."""
    from sigi_analysis.plant_simulation import PlantLaw, simulate_plant

    laws: dict[str, PlantLaw] = {"lqr": "lqr", "mpc": "mpc", "network": controller}
    results, runs = {}, max(5, round(_RUNS * min(demo.effort, 1)))
    with one_bar("Simulating the LQR, the MPC and the network") as progress:
        for index, (name, law) in enumerate(laws.items()):
            progress("", index / len(laws))
            results[name] = simulate_plant(plant, law, runs, demo.seed)
    for name, one in results.items():
        cost = "" if one.cost is None else f", at a median cost of {one.cost:.4g}"
        demo.say(
            f"  {name:<8} {one.converged} of {one.runs} runs converge{cost}; "
            f"{one.runs_with_violations} break a limit"
        )
    summaries = {name: asdict(one) for name, one in results.items()}
    write_json(demo.folder / "simulation.json", summaries)
    return summaries

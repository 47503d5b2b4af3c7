"""A trained controller's figures, for reading."""

from sigi_model.controller_folder import Controller
from sigi_model.plant import Plant
from sigi_synthesis.training.quality import misfit


def summary_lines(controller: Controller) -> list[str]:
    """Say how near a network is to its teacher, and end with how it compares with the LQR."""
    made, plant = controller.provenance, controller.loop.plant
    errors, comparison = made["errors"], made["comparison"]
    unit = plant.inputs[0].unit if isinstance(plant, Plant) else "V"
    bound = f"{errors['disturbance']:.3g} {''.join(filter(str.isprintable, unit))}".strip()
    if len(plant.input_names) > 1:
        bound += f" (for {plant.input_names[0]}, and likewise for the other inputs)"
    teacher = "nonlinear MPC" if made["teacher"] == "nonlinear" else "MPC"
    place = "its feasible set" if errors["feasible_set"] else "the state box"
    lines = [f"Within {bound} of the {teacher} on {1 - misfit(errors):.1%} of {place}"]
    if controller.physics:
        radii = made["origin"]["spectral_radius_by_delay"]
        delays = ", ".join(str(delay) for delay, radius in enumerate(radii) if radius < 1)
        lines.append(f"Samples of delay that the origin tolerates: {delays or 'none, not even 0'}")
    states = comparison["states"]
    return [
        *lines,
        f"Simulated on the nonlinear plant, from {states} states of the box, "
        f"so within +-{1 / states**0.5:.1%}:",  # two standard errors, at most
        f"  {'':<12} {'converges':>9}  {'also keeps the limits':>21}",
        *(
            f"  {title:<12} {comparison[name]['share_converging']:>9.1%}  "
            f"{comparison[name]['share_keeping_limits']:>21.1%}"
            for name, title in (("network", "network"), ("lqr", "clipped LQR"))
        ),
        *(f"Warning: {warning}" for warning in made["warnings"]),
    ]

"""``sigi bag``: look into a recording."""

from pathlib import Path
from typing import Annotated, Any

import typer

from sigi_cli.options import JsonOption
from sigi_cli.output import notice, print_json

app = typer.Typer(help="Look into a recording.", no_args_is_help=True, rich_markup_mode=None)


@app.command()
def info(
    path: Annotated[
        Path, typer.Argument(metavar="BAG", help="A rosbag2 folder, or a .mcap or .db3 file.")
    ],
    as_json: JsonOption = False,
) -> None:
    """Read a whole bag, and list its topics, its controllers, steps of its clock and any damage."""
    from sigi_logs.bag_reader import Bag

    bag = Bag(path)
    for problem in bag.damage:
        notice(f"{path}: {problem}")
    controllers: list[dict[str, Any]] = [
        {"time": (time_ns - bag.start_ns) / 1e9, "name": name, "digest": digest}
        for time_ns, name, digest in bag.controllers
    ]
    steps: list[dict[str, Any]] = [
        {"topic": topic, "message": step.index + 1, "seconds": step.size / 1e9}
        for topic, clock in bag.clocks.items()
        for step in clock.steps
    ]
    if as_json:
        print_json(
            {
                "topics": bag.counts,
                "types": bag.topics,
                "duration": bag.duration,
                "controllers": controllers,
                "has_configuration": "robot" in bag.configuration,
                "damage": bag.damage,
                "clock_steps": steps,
            }
        )
        return
    lines = [f"{sum(bag.counts.values())} messages in {bag.duration:.2f} s"]
    width = max(map(len, bag.topics), default=0)
    lines += [f"  {t:{width}} {bag.counts[t]:9} {kind}" for t, kind in sorted(bag.topics.items())]
    lines += ["From {time:.2f} s: {name} (digest {digest:.12})".format(**c) for c in controllers]
    lines += [
        "Clock step of {seconds:+.4g} s: {topic}, message {message}".format(**s) for s in steps
    ]
    for line in lines:
        print("".join(c if c.isprintable() else "?" for c in line))

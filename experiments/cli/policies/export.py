"""`nbiot-gym export`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from nbiot_gym.experiments.cli import options, output
from nbiot_gym.utils.claims import hold, writing_file


def export(
    policy: Annotated[str, Argument(help="A run's folder, or a shipped agent: ppo or ppo-general.")] = "ppo",
    scenario: Annotated[
        str | None,
        Option(
            help="Where it will play. It chooses among ppo's agents.",
            show_default="a specialist's own, else basement",
        ),
    ] = None,
    mode: options.Mode = None,
    out: Annotated[Path, Option(help="The ONNX file.")] = Path("agent.onnx"),
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
    lut: options.Lut = None,
    fields: options.Fields = None,
) -> None:
    """Export a trained agent to ONNX. Needs the extra `onnx`."""
    from nbiot_gym.agents.export import export_agent

    out = hold(writing_file(out, overwrite))
    played = options.scenario_from(scenario or "basement", fields, mode=mode, lut=lut)
    agent = export_agent(policy, played, out, overwrite, adapt=bool(scenario or mode or fields or lut))
    rows = [{"out": str(out), "made_by": agent.made_by["command"] or "a script"}]
    output.show(rows, {"file": "{out}", "trained by": "{made_by}"}, as_json)

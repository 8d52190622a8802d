"""Writes a second opinion as a table, and as a page with its plot that needs no network."""

import json
from importlib import resources
from pathlib import Path
from string import Template

from asmon.compliance.v1.evidence_pb2 import SecondOpinion
from asmon_kit.party import second_opinions
from asmon_kit.party.plot_data import plot_file


def write_second_opinion(opinion: SecondOpinion, folder: Path) -> list[Path]:
    folder.mkdir(parents=True, exist_ok=True)
    table, page = folder / second_opinions.TABLE_NAME, folder / "second-opinion.html"
    words = [each for each in (opinion.summary, opinion.alignment.summary, *opinion.warnings) if each]
    data = json.dumps({"words": words, "hours": second_opinions.plots_of(opinion)}).replace("<", "\\u003c")
    template = Template((resources.files(__package__) / page.name.replace("-", "_")).read_text(encoding="utf-8"))
    table.write_bytes(second_opinions.as_csv(opinion))
    page.write_text(template.substitute(style=plot_file("plots.css"), script=plot_file("plots.js"), data=data), "utf-8")
    return [table, page]

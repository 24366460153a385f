"""The report: one HTML file that needs nothing else."""

import base64
from collections.abc import Sequence
from typing import Any

import jinja2
import pandas as pd
import yaml

from ewsim.report.cells import label_order
from ewsim.report.layout import Table
from ewsim.report.study_result import StudyResult

MOST_ERRORS = 50


def render(
    result: StudyResult,
    compared: pd.DataFrame,
    tables: Sequence[Table],
    images: Sequence[tuple[str, bytes]],
) -> str:
    """`images` holds each figure's caption and PNG."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("ewsim.report", "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    results = result.results
    latest, calls = results.plans[-1], results.calls
    settings = {key: latest.config[key] for key in ("seed", "level", "reps", "reading")}
    methods = {entry.method.name: entry.method.settings for entry in results.entries}
    return environment.get_template("report.html.jinja").render(
        config=latest.config,
        tags=sorted({name for entry in results.entries for name in entry.tags}),
        scenarios=len({entry.scenario.id for entry in results.entries}),
        calls=len(calls),
        agreement=_agreement(compared) if len(compared) else None,
        tables=tables,
        images=[(caption, base64.b64encode(png).decode()) for caption, png in images],
        failed=int(calls["error"].notna().sum()),
        failures=result.failures.head(MOST_ERRORS).to_numpy().tolist(),
        warnings=result.warnings.head(MOST_ERRORS).to_numpy().tolist(),
        times=calls.groupby("method", observed=True)["seconds"].agg(["size", "mean", "sum"]),
        set_aside=results.set_aside,
        damaged=[path.name for path in results.damaged],
        settings=yaml.safe_dump(
            settings | {"methods": methods, "environment": latest.environment},
            default_flow_style=None,
            sort_keys=False,
            allow_unicode=True,
        ),
    )


def _agreement(compared: pd.DataFrame) -> dict[str, Any]:
    agrees = compared["verdict"] == "agrees"

    def counts(column: str) -> list[tuple[str, int, int]]:
        groups = agrees.groupby(compared[column], sort=False)
        return [(str(name), int(group.sum()), len(group)) for name, group in groups]

    return {
        "agreeing": int(agrees.sum()),
        "cells": len(agrees),
        "fewest_reps": int(compared["reps"].min()),
        "by_table": counts("table"),
        "by_method": sorted(counts("method"), key=lambda row: label_order(row[0])),
    }

"""The morning report as an asset."""

import dagster as dg

from ttf_pipeline import _progress
from ttf_pipeline.assets.build import plain_failures
from ttf_pipeline.assets.metadata import code_reference
from ttf_pipeline.assets.run import Pipeline
from ttf_pipeline.report.page import REPORT_INPUTS, REPORT_KEY, write_report


@dg.asset(
    group_name="results",
    deps=REPORT_INPUTS,
    kinds={"plotly"},
    description="The morning report: one HTML file that works offline. `ttf report --open` opens it.",
    metadata={"dagster/code_references": code_reference(write_report)},
)
def report(context: dg.AssetExecutionContext, pipeline: Pipeline) -> dg.MaterializeResult[None]:
    _progress.announce("report")
    with plain_failures():
        size = write_report(pipeline.lake, pipeline.start(context.log).until)
    file = dg.MetadataValue.path(pipeline.lake.store.locate(REPORT_KEY))
    return dg.MaterializeResult(metadata={"file": file, "size (MB)": round(size / 1e6, 2)})

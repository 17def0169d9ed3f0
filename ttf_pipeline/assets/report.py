"""The morning report as an asset, with the check that ends a run."""

from collections.abc import Iterator
from typing import Any

import dagster as dg

from ttf_pipeline.assets import checks
from ttf_pipeline.assets.inputs import upstream_status
from ttf_pipeline.assets.metadata import code_reference
from ttf_pipeline.assets.options import RunOptions, user_errors_as_failures
from ttf_pipeline.assets.staleness import INTAKE, UNPARTITIONED, LakeVersions, stamp_file_asset
from ttf_pipeline.assets.table_asset import GAS
from ttf_pipeline.lake.lake import REPORT, REPORT_KEY
from ttf_pipeline.lake.stamps import failure_texts
from ttf_pipeline.report.page import REPORT_TABLES, write_report

NOTHING_FAILED = "nothing_failed"


@dg.asset(
    group_name=GAS,
    kinds={"plotly"},
    deps=[INTAKE, *REPORT_TABLES],
    metadata={"dagster/code_references": code_reference(write_report)},
    check_specs=[
        dg.AssetCheckSpec(
            NOTHING_FAILED, asset=REPORT, blocking=True, description="No table or series was held back."
        )
    ],
)
def report(context: dg.AssetExecutionContext, pipeline: dg.ResourceParam[RunOptions]) -> Iterator[Any]:
    """The morning report: one HTML file that works offline. `ttf report --open` opens it."""
    lake, status = pipeline.lake, upstream_status(context, LakeVersions(pipeline), [UNPARTITIONED])
    with user_errors_as_failures():
        write_report(lake, pipeline.today, status)
        version = stamp_file_asset(context, pipeline)
    # An upstream failure lets the other targets go on, so this last step is the one that fails the run.
    failures = failure_texts(status)
    text = " ".join(failures) or "Every table that has input was built."
    check = dg.AssetCheckResult(
        asset_key=REPORT, check_name=NOTHING_FAILED, passed=not failures, description=text
    )
    yield dg.MaterializeResult(
        metadata={"file": dg.MetadataValue.path(lake.store.locate(REPORT_KEY))},
        data_version=dg.DataVersion(version),
        check_results=list(checks.selected_results(context, [check])),
    )

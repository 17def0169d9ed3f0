"""Run every benchmark, or those of `MODULES` that are named: python -m benchmarks [vmd garch ...]"""

import sys
from importlib import import_module

from benchmarks.harness import Figure

MODULES = (
    "vmd",
    "gru",
    "garch",
    "lear",
    "libraries",
    "trades",
    "pipeline",
    "ageing",
    "risk",
    "power",
    "storage",
)


def describe(figure: Figure) -> str:
    parts = [f"ours {figure.ours:.4g} {figure.unit}"]
    if figure.peer is not None:
        faster = figure.peer / figure.ours
        ratio = f"{faster:.3g} times ours" if faster >= 1 else f"ours is {1 / faster:.3g} times that"
        parts.append(f"{figure.peer_name} {figure.peer:.4g} {figure.unit}: {ratio}")
    targets = [
        *([f"{figure.speedup_target:g} times"] if figure.speedup_target else []),
        *([f"at most {figure.limit:g} {figure.unit}"] if figure.limit else []),
    ]
    verdict = f"\n    target {' and '.join(targets)}: {'met' if figure.met else 'MISSED'}" if targets else ""
    return f"{figure.work}\n    {'; '.join(parts)}{verdict}"


def main() -> None:
    if unknown := set(sys.argv[1:]) - set(MODULES):
        sys.exit(f"No such benchmark: {', '.join(unknown)}. Choose from {', '.join(MODULES)}.")
    for name in sys.argv[1:] or MODULES:
        for figure in import_module(f"benchmarks.{name}").run():
            print(describe(figure), flush=True)


if __name__ == "__main__":
    main()

"""Run the benchmarks: `make bench`, or `python -m benchmarks [NAME…] [--scale 0.1]`."""

import click

import benchmarks
from benchmarks.harness import BENCHMARKS, Result
from shared.core.discovery import import_all


def _line(result: Result) -> str:
    target = f"at most {result.most:g}" if result.most else f"at least {result.least:g}"
    memory = f"{result.megabytes:5.0f} MB" if result.megabytes else ""
    figures = f"{result.ours:9.2f} {result.floor:9.2f} {result.unit:<6} {result.ratio:6.2f}  {target:<14} {memory:<9}"
    return f"{result.job:<50} {figures} {'holds' if result.holds else 'MISSED'}"


@click.command()
@click.argument("names", nargs=-1)
@click.option("--scale", default=1.0, help="0.1 is a tenth of the input.")
def main(names: tuple[str, ...], scale: float) -> None:
    import_all(benchmarks, skip=("benchmarks.__main__",))
    if set(names) - BENCHMARKS.keys():
        raise click.BadParameter(f"choose from {', '.join(BENCHMARKS)}")
    click.echo(f"{'Job':<50} {'Ours':>9} {'Floor':>9} {'':<6} {'Ratio':>6}  {'Target':<14} Peak")
    for name in names or BENCHMARKS:
        for result in BENCHMARKS[name](scale):
            click.echo(_line(result))


main()

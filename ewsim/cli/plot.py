"""`ewsim plot`: draw metrics along a factor, and save the figure."""

from argparse import Namespace

from ewsim import api, plotting
from ewsim.aggregate.table_options import TableOptions, measures_at
from ewsim.cli.tables import conditions, renamings, split_all


def main(arguments: Namespace) -> int:
    path = arguments.out.expanduser()
    plotting.require_plottable(path)
    result = api.load(arguments.folder)
    stored = TableOptions.stored_in(arguments.folder.expanduser())
    metrics = split_all(arguments.metric)
    measures = [each for each in stored.measures if each.rpartition(".")[2] in metrics]
    panels: dict[str, list[str] | None] = {}
    for text in arguments.panels:
        panels |= (
            conditions([text], result.cells) if "=" in text else dict.fromkeys(split_all([text]))
        )
    figure = result.plot(
        metrics,
        arguments.x,
        panels if arguments.panels else None,
        split_all(arguments.methods, [cell.label for cell in result.cells]),
        arguments.size,
        target=arguments.target,
        names=TableOptions(names=stored.names).known_names(result.cells)
        | renamings(arguments.name),
        measures=measures_at([*measures, *arguments.measure]),
        where=conditions(arguments.where, result.cells),
        by=split_all(arguments.by),
    )
    plotting.save(figure, path)
    print(f"Figure: {path}")
    return 0

"""Time coreals beside its peers, to the same accuracy. docs/benchmarks.md gives the method."""

import argparse

from comparisons import (
    bayes,
    catalogue,
    cluster,
    curves,
    explicit,
    feature_lists,
    feature_peers,
    features,
    feedback,
    horizon,
    lists,
    machine,
    nightly,
    others,
    ranks,
    sasrec,
    scaling,
    serving,
    sgd,
)
from tabulate import tabulate

import coreals

TABLES = {
    table.__name__: table
    for table in (
        *(explicit.cg, explicit.cholesky, explicit.sketches, explicit.routes, explicit.solvers),
        *(explicit.memory, explicit.accuracy, feedback.implicit, feedback.rates),
        *(sgd.libmf, others.surprise, others.lenskit),
        *(curves.curves, ranks.yelp, ranks.yelp_1024, ranks.yelp_implicit, ranks.sweep_by_rank),
        *(lists.defaults, lists.tuned, lists.tuned_peers, lists.record, lists.neighbours),
        *(features.words, features.genres, features.feature_cost),
        *(feature_lists.known_items, feature_lists.new_items),
        *(feature_peers.tuning_word_peers, feature_peers.word_peers, feature_peers.genre_peers),
        *(bayes.methods, bayes.myfm, bayes.bayes_cost, bayes.bayes_steps),
        *(scaling.threads, scaling.netflix, machine.instruction_sets, machine.kernels),
        *(cluster.cluster, cluster.exchange, cluster.spilling, cluster.spark),
        *(horizon.next_event, horizon.next_period, horizon.live, horizon.horizon_size),
        sasrec.sasrec,
        *(nightly.whole_job, nightly.requests, nightly.small_updates, catalogue.index),
        *(serving.reading, serving.updates, serving.diagnosis),
    )
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", help=f"any of {', '.join(TABLES)}; by default all")
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    for unknown in set(arguments.tables) - set(TABLES):
        parser.error(f"there is no table {unknown!r}; choose from {', '.join(TABLES)}")
    coreals.show_config()
    for name in arguments.tables or TABLES:
        print(f"\n{name}: {TABLES[name].__doc__}\n", flush=True)
        try:
            rows = TABLES[name](arguments.threads, arguments.repeats)
        except ModuleNotFoundError as error:
            print(f"skipped: {error}")
            continue
        texts = [
            {key: f"{cell:.3g}" if isinstance(cell, float) else cell for key, cell in row.items()}
            for row in rows
        ]
        print(tabulate(texts, "keys", "github", disable_numparse=True), flush=True)


if __name__ == "__main__":
    main()

"""Redo the benchmarks of the five swarm papers, then test all the swarms on equal terms.

Prints Markdown tables. Every search is seeded. By default the costlier sections make fewer runs
than their papers, so that the whole takes minutes; --full makes the papers' own numbers.
"""

import argparse
from collections.abc import Callable
from functools import partial
from pathlib import Path

from swarm_benchmarks import fair, kriging_paper, other_papers, speed

# The runs that each section makes by default, and with --full.
RUNS = {
    "kriging-paper": (30, 30),
    "readings": (30, 30),
    "competition": (3, 100),
    "transponder": (10, 100),
    "chaos-perturbation": (5, 20),
    "mutative-chaos": (10, 300),
    "sdpso": (20, 50),
    "fair": (10, 30),
    "speed": (5, 20),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--only",
        nargs="+",
        choices=RUNS,
        default=list(RUNS),
        metavar="SECTION",
        help=", ".join(RUNS),
    )
    parser.add_argument("--full", action="store_true", help="as many runs as the papers made")
    parser.add_argument("--plot", type=Path, metavar="PNG", help="draw the evolution curves here")
    arguments = parser.parse_args()
    sections: dict[str, Callable[[int], None]] = {
        "kriging-paper": partial(kriging_paper.tables, plot=arguments.plot),
        "readings": kriging_paper.readings,
        "competition": other_papers.competition,
        "transponder": other_papers.transponder,
        "chaos-perturbation": other_papers.chaos_perturbation,
        "mutative-chaos": other_papers.mutative_chaos,
        "sdpso": other_papers.sub_dimension,
        "fair": fair.equal_budgets,
        "speed": speed.against_pyswarms,
    }
    for name in arguments.only:
        print(f"\n## {name}")
        quick, full = RUNS[name]
        sections[name](full if arguments.full else quick)


if __name__ == "__main__":
    main()

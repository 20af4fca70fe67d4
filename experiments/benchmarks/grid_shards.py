"""An AUQ pick at 20,000 cells on two Ray workers, against one."""

from timing import conclude, mid_experiment, picker, seconds_each

from raydesign import Resources, ray_runtime
from raydesign.distributed.tasks import map_on_ray

CELLS = 20_000


def main():
    cells, seen = mid_experiment(CELLS)
    # One shard is computed in the calling process, which spares it the cost of a task.
    pickers = {n: picker("auq", cells, seen, grid_shards=n, shard_map=map_on_ray) for n in (1, 2)}
    with ray_runtime(Resources(cpus=2)):
        one, two = (pick() for pick in pickers.values())
        if (one.cells[0], one.arms[0]) != (two.cells[0], two.arms[0]):
            raise SystemExit("The two sides disagree on the pick.")
        times = seconds_each({shards: (pick, 10) for shards, pick in pickers.items()}, 9)
    for shards, seconds in times.items():
        print(f"{shards} shard(s){1e3 * seconds:8.1f} ms")
    conclude(times[1] / times[2])


if __name__ == "__main__":
    main()

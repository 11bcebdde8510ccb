"""The time to an answer at default settings, and its error against spectral elements."""

from threadpoolctl import threadpool_limits

from .cases import quiet, sizes
from .everyday import NAMES, jittered_times, loop_named, reference, run_error, short_run, tuned_peer


class AtDefaults:
    params = (sizes(*NAMES),)
    param_names = ("loop",)

    def setup(self, name: str) -> None:
        quiet()
        threadpool_limits(1)
        self.loop, self.peer = loop_named(name), tuned_peer(name)

    def time_simulate(self, name: str) -> None:
        self.loop.run()

    def time_spectral_elements(self, name: str) -> None:
        self.peer()

    def track_true_error(self, name: str) -> float:
        return run_error(self.loop.run().z, reference(name))


class Overhead:
    params = (sizes("short run", "even times", "uneven times"),)
    param_names = ("job",)

    def setup(self, job: str) -> None:
        quiet()
        loop = loop_named("turing")
        times = jittered_times(loop.options["t_end"]) if job == "uneven times" else None
        self.job = short_run() if job == "short run" else lambda: loop.run(times=times)
        self.job()

    def time_simulate(self, job: str) -> None:
        self.job()

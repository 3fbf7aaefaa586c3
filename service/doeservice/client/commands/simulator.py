"""Make one run with a command: lay out its folder, start it, and read its outputs."""

import locale
import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

from doeservice.client.commands.invocation import Invocation
from doeservice.client.commands.outputs import read_printed, read_results
from doeservice.client.commands.processes import STDERR, STDOUT, Processes
from doeservice.client.errors import Infeasible, RunError
from doeservice.client.experiment import Experiment
from doeservice.client.runs import Outputs, Run, listing
from doeservice.client.worker.loop import Worker, WorkOptions, folder_of
from doeservice.client.worker.progress import ProgressDisplay

WHERE_FILES_ARE = "Its files are in"

_PRINTED_BYTES = 4 * 2**20
_RESULTS_BYTES = 64 * 2**20
_ERROR_BYTES, _ERROR_LINES = 4_000, 20


def run_command(experiment: Experiment, invocation: Invocation, options: WorkOptions) -> None:
    """Simulate until the experiment has finished or is blocked, or `max_runs` are done."""
    progress = ProgressDisplay(experiment, quiet=options.quiet)
    with (
        Processes(invocation.command.timeout) as processes,
        ThreadPoolExecutor(options.jobs) as threads,
    ):

        def abort() -> None:
            processes.abort()
            threads.shutdown()

        simulate = _Simulator(experiment, invocation, options, processes, progress)
        Worker(experiment, simulate, threads, options, progress, abort).work()


class _Simulator:
    """Simulates one run with the command. Threads may share it."""

    def __init__(
        self,
        experiment: Experiment,
        invocation: Invocation,
        options: WorkOptions,
        processes: Processes,
        progress: ProgressDisplay,
    ) -> None:
        self._wanted = replace(experiment.outputs, on_other_name=self._note_output_name)
        self._parent = folder_of(experiment.id, options.folder)
        self._invocation, self._processes, self._progress = invocation, processes, progress
        self._command, self._folders = invocation.command, invocation.folders

    def __call__(self, run: Run) -> Outputs:
        arguments, folder, environment = self._invocation.prepare(run, self._parent)
        has_succeeded = False
        try:
            self._processes.run(arguments, folder, environment)
            has_succeeded = True
            outputs = self._read(folder)
        except Infeasible:
            self._folders.finish(run, keep=self._command.keep)
            raise
        except RunError as error:
            if self._processes.is_aborted:
                self._folders.finish(run, keep=self._command.keep)
                raise
            message = self._explain(error, folder)
            if has_succeeded and (written := self._folders.written(folder)):
                message += (
                    f"\nIt wrote {listing(written)}. To read the outputs there, use --results."
                )
            raise RunError(message) from None
        self._folders.finish(run, keep=self._command.keep)
        for name in self._folders.newly_changed():
            self._progress.note(
                f"All runs share {name}, and it has changed. If runs write it and read it back, "
                f"they can mix up their results: give each its own with --copy {name}"
            )
        return outputs

    def _note_output_name(self, name: str) -> None:
        self._progress.note_once(
            f"The study names no `responses`, so it takes the only output, {name!r}."
        )

    def _read(self, folder: Path) -> Outputs:
        if self._command.results is None:
            return read_printed(_end_of(folder / STDOUT, _PRINTED_BYTES), self._wanted)
        results = folder / self._command.results
        if not results.is_file():
            raise RunError(f"The command wrote no {self._command.results} in its run's folder.")
        if results.stat().st_size > _RESULTS_BYTES:
            raise RunError(f"A results file may have {_RESULTS_BYTES:,} bytes at most.")
        return read_results(results.read_bytes(), self._wanted)

    def _explain(self, error: RunError, folder: Path) -> str:
        """The first line stands on its own, as a summary."""
        stream, text = "stderr", _end_of(folder / STDERR, _ERROR_BYTES).strip()
        if not text:
            stream, text = "stdout", _end_of(folder / STDOUT, _ERROR_BYTES).strip()
        lines = text.splitlines()[-_ERROR_LINES:]
        message = [str(error)[:_ERROR_BYTES]]
        if lines and stream == "stderr":
            message[0] += f" {lines[-1].strip()[:200]}"
        if any(line.strip() not in message[0] for line in lines):
            message += [f"The end of its {stream}:", *(f"  {line}" for line in lines)]
        message.append(f"{WHERE_FILES_ARE} {folder}")
        if missed := self._folders.missed(folder, text):
            options = " ".join(f"--link {name}" for name in missed[:5])
            message.append(
                f"Each run has a folder of its own. If it must read these, add: {options}"
            )
        return "\n".join(message)


def _end_of(path: Path, size: int) -> str:
    try:
        with path.open("rb") as file:
            start = file.seek(max(file.seek(0, os.SEEK_END) - size, 0))
            content = file.read(size)
    except FileNotFoundError:
        return ""
    try:
        text = content.decode()
    except UnicodeDecodeError:
        # On Windows, programs print in the system's code page.
        text = content.decode(locale.getencoding(), errors="replace")
    # The end of a line that is cut off must not pass for a whole number.
    return f"...{text}" if start else text

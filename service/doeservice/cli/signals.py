"""End in good order on a signal, with the exit status that a shell expects."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager

import typer

from doeservice.cli.tables import print_note


@contextmanager
def ending_on_signals(farewell: str) -> Iterator[None]:
    """Treat a scheduler's SIGTERM and a closed terminal like Ctrl-C."""
    received: list[int] = []

    def interrupt(number: int, _: object) -> None:
        # Only a second Ctrl-C cuts the clean-up short: wrappers often pass a signal on twice.
        is_wanted = not received or number == signal.SIGINT
        received.append(number)
        if is_wanted:
            raise KeyboardInterrupt

    numbers = [getattr(signal, name, signal.SIGTERM) for name in ("SIGINT", "SIGTERM", "SIGHUP")]
    before = {number: signal.getsignal(number) for number in numbers}
    for number, handler in before.items():
        # As under nohup.
        if handler != signal.SIG_IGN:
            signal.signal(number, interrupt)
    try:
        yield
    except KeyboardInterrupt:
        print_note(farewell)
        raise typer.Exit(128 + (received or [signal.SIGINT])[0]) from None
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)

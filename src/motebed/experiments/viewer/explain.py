"""Finds a message of a finished run by what the user calls it, and tells its story."""

import json
from collections.abc import Iterator

from motebed.errors import BadInput, Place, did_you_mean
from motebed.experiments.viewer.reading import Reading
from motebed.experiments.viewer.stored_run import StoredRun
from motebed.experiments.viewer.story import Story
from motebed.experiments.viewer.wording import listed
from motebed.results.ledger import split_id
from motebed.results.ledger_reader import Record


def _made(run: StoredRun) -> Iterator[Record]:
    """Yields the records of making and sending, with no more work than it takes to find them."""
    with run.folder.ledger.open("rb") as ledger:
        for line in ledger:
            if line.endswith(b"\n") and (b'"event":"generated"' in line or b'"event":"sent"' in line):
                try:
                    facts = json.loads(line)
                except ValueError as error:
                    raise BadInput(f"{run.folder.ledger} is damaged: {error}") from None
                yield Record(facts["t"], facts["event"], id=facts.get("id"), name=facts.get("name"))


def find_message(run: StoredRun, wanted: str) -> str:
    """Returns the id of the message with that id, or with that name in a tracked program. Raises BadInput."""
    named: dict[str, None] = {}
    firsts: dict[str, str] = {}
    lasts: dict[str, str] = {}
    for record in _made(run):
        if record.id == wanted:
            return wanted
        if record.name == wanted:
            named[record.id] = None
        if isinstance(record.id, str):
            sender = split_id(record.id)[0]
            firsts.setdefault(sender, record.id)
            lasts[sender] = record.id
    if len(named) == 1:
        return next(iter(named))
    if named:
        raise BadInput(
            f"{len(named):,} messages are called {wanted!r}. Give the id of one: {listed(list(named))}."
        )
    sender = wanted.rpartition("/")[0] or wanted
    members = [name for name in run.plan.members(sender) if name in firsts]
    if not firsts:
        hint = "The run followed no message. Wills have no id, nor have those of a program without `track`."
    elif sender in firsts:
        hint = f"The first of {sender} is {firsts[sender]}, and its last is {lasts[sender]}."
    elif members:
        hint = f"{sender} is a group, and each member numbers its own, as in {firsts[members[0]]}."
    else:
        example = next(iter(firsts.values()))
        hint = f"An id is a sender and a number, such as {example}. {did_you_mean(sender, firsts)}"
    raise BadInput(f"there is no message {wanted!r} in {run.folder.path}. {hint}")


def story_of(run: StoredRun, message: str, receiver: str | None = None) -> Story:
    """Returns the story of a message that `find_message` has found, for all its receivers or for one."""
    reading = Reading(run.plan, run.folder, [message])
    for _ in reading.new_packets():
        pass
    reading.tally.close()
    traces, losses = reading.traces[message], [loss for loss in run.losses() if loss.message == message]
    receivers = [*(loss.receiver for loss in losses), *traces.receivers()]
    if receiver is not None and receiver not in receivers:
        theirs = f"Its receivers are {listed(receivers)}." if receivers else "It had none."
        raise BadInput(f"{receiver!r} is no receiver of {message}. {theirs}", Place("--to"))
    return reading.storyteller.tell(traces, losses, receiver)

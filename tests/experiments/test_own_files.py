"""Tests that whatever replaces results removes all that motebed wrote, and nothing else."""

import io
import json
import shutil

import pytest
from matplotlib.figure import Figure
from support.runs import TESTS, motebed, run_scenario, write_scenario

from motebed.results.folder import ResultFolder

PING = """
duration: 2s
params: {loss: 0%}
nodes: {e: {role: udp.echo}, p: {role: udp.ping, to: e, every: 200ms, link: {loss: $loss}}}
"""
SWEEP = "--set", "loss=0%,10%,20%"
# It writes every kind of file that a run can, under names that have to be changed for the disk.
EVERYTHING = """
duration: 1s
drain: 0s
topology: {line: [Left, right]}
controller: {}
nodes:
  Main Broker: {role: mqtt.broker, at: Left, config: own.conf}
  Zähler: {role: python, at: right, entry: device.py:run, count: 2}
  sensor: {role: mqtt.publisher, at: right, broker: Main Broker, topic: t, every: 1s, count: 3}
"""
DEVICE = """
import json, helper

async def run(node):
    node.log(helper.WORD)
    node.ledger.table("My Routes", [{"to": 1}])
"""
USERS_FILES = (
    "notes.txt",
    "figures/mine.svg",
    "figures/mine.pdf",
    "figures/loss-by-hand-1.svg",
    "omnetpp/study.anf",
    "omnetpp/run-0077.sca",
    "run-0001/notes.txt",
    "run-0001/lost.2.csv",
    "run-0001/plots/nodes.csv",
    "run-0001/logs/mine.log",
    "run-0001/logs/nodes/sensor-old.log",
    "run-0001/tables/mine.csv",
    "run-0001/pcap/filtered.pcap",
    "run-0001/files/1/analysis.py",
    "run-0002/notes.txt",
    "run-7/ledger.jsonl",
    "run-2024/nodes.csv",
)


def plant(folder, names=USERS_FILES):
    for name in names:
        write_scenario(folder, "mine", name)
    return dict.fromkeys(names, b"mine")


def contents(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def left_by_overwrite(folder):
    ResultFolder.claim(folder, overwrite=True).summary.unlink()
    return contents(folder)


def export(folder, *flags):
    return motebed("export", folder, "--to", "omnetpp", *flags)


def mark_unfinished(folder):
    summary = json.loads((folder / "summary.json").read_text())
    (folder / "summary.json").write_text(json.dumps(summary | {"partial": True}))


def unsealed_figure(kind):
    """Returns a figure as the first release saved it."""
    buffer = io.BytesIO()
    Figure().savefig(buffer, format=kind, metadata={"Date" if kind == "svg" else "CreationDate": None})
    return buffer.getvalue()


@pytest.fixture(scope="module")
def made_once(tmp_path_factory):
    folder = run_scenario("sim", PING, tmp_path_factory.mktemp("study"), *SWEEP, "--report").folder
    assert export(folder).returncode == 0
    return folder


@pytest.fixture
def study(made_once, tmp_path):
    """Returns a finished sweep of three runs, with its report and its export."""
    return shutil.copytree(made_once, tmp_path / "out")


def run_everything(engine, folder, *flags):
    write_scenario(folder, DEVICE, "device.py")
    write_scenario(folder, "WORD = 'hello'\n", "helper.py")
    write_scenario(folder, "listener 1883\nallow_anonymous true\nacl_file /etc/rules\n", "own.conf")
    write_scenario(folder, "topic #\n", "rules")
    scenario = EVERYTHING.replace(", config: own.conf", "") if engine == "sim" else EVERYTHING
    return run_scenario(engine, scenario, folder, *flags).ran_through().folder


def test_overwrite_leaves_a_fresh_study_and_the_user_s_files(study, tmp_path):
    planted = plant(study)
    assert run_scenario("sim", PING, tmp_path, "--overwrite").status == 0
    fresh = run_scenario("sim", PING, tmp_path / "fresh").folder
    assert contents(study) == contents(fresh) | planted


def test_overwrite_leaves_no_empty_folder_and_no_draft(study):
    drafts = ".summary.json.draft", "figures/.delay.pdf.draft", "omnetpp/.run-0001.vec.draft"
    plant(
        study, [*drafts, "run-0001/.lost.csv.draft", "run-0001/duplicates.csv", "run-0001/misdelivered.csv"]
    )
    left_by_overwrite(study)
    assert list(study.iterdir()) == []


@pytest.mark.parametrize("was_killed", [False, True])
def test_overwrite_knows_logs_tables_and_copied_code(was_killed, tmp_path):
    folder = run_everything("sim", tmp_path)
    written = {"files/1/helper.py", "tables/my_routes.0.csv", "logs/nodes/z_hler-2.2.log"}
    assert written <= contents(folder / "run-0001").keys()
    for name in ("result.json", "nodes.csv") if was_killed else ():
        (folder / "run-0001" / name).unlink()
    planted = plant(folder)
    assert left_by_overwrite(folder) == planted


@pytest.mark.needs("emulation")
def test_overwrite_knows_the_emulator_s_logs_and_captures(tmp_path):
    folder = run_everything("run", tmp_path, "--pcap", "all")
    written = contents(folder / "run-0001")
    assert {"files/1/rules", "logs/ovs-vswitchd.log", "pcap/sensor-1.pcap"} <= written.keys()
    assert any("+right.pcap" in name for name in written)
    planted = plant(folder, [*USERS_FILES, "run-0001/pcap/sensor-1+sensor-2.pcap"])
    assert left_by_overwrite(folder) == planted


def test_overwrite_clears_a_folder_of_the_first_release(tmp_path):
    folder = shutil.copytree(TESTS / "stored/format-1", tmp_path / "out")
    assert export(folder).returncode == 0
    planted = plant(folder)
    for kind in ("svg", "pdf"):
        for name in ("timeline", "lost-by-loss-2", "for-the-paper"):
            (folder / f"figures/{name}.{kind}").write_bytes(figure := unsealed_figure(kind))
        planted[f"figures/for-the-paper.{kind}"] = figure
    assert left_by_overwrite(folder) == planted


def test_what_the_user_copied_or_edited_is_theirs(study):
    before = contents(study)
    shutil.copytree(study / "run-0002", study / "run-9002")
    shutil.copy(study / "figures/timeline.pdf", study / "figures/lost-by-loss-9.pdf")
    shutil.copy(study / "omnetpp/run-0001.sca", study / "omnetpp/run-0009.sca")
    edited = study / "figures/timeline.svg"
    edited.write_text(edited.read_text().replace("#0072b2", "#000000"))
    theirs = dict(contents(study).items() - before.items())
    assert "figures/timeline.svg" in theirs
    assert left_by_overwrite(study) == theirs


def test_overwrite_does_not_follow_a_link_to_another_study_s_run(study, tmp_path):
    elsewhere = shutil.move(study / "run-0003", tmp_path / "run-0003")
    (study / "run-0003").symlink_to(elsewhere)
    before = contents(elsewhere)
    assert run_scenario("sim", PING, tmp_path, "--overwrite").status == 0
    assert contents(elsewhere) == before


def test_a_user_s_folder_that_a_run_needs_is_refused(study, tmp_path):
    copy = shutil.copytree(study / "run-0001", study / "run-0004")
    before = contents(copy)
    refused = run_scenario("sim", PING, tmp_path, "--overwrite", "--repeat", "4")
    assert refused.status == 2
    assert "run-0004 is not motebed's" in refused.stderr
    assert contents(copy) == before
    copy.rename(study / "kept")
    assert run_scenario("sim", PING, tmp_path, "--resume", "--repeat", "4").status == 0


def test_resume_keeps_the_user_s_files_and_drops_what_it_makes_stale(study, tmp_path):
    whole = contents(study)
    (study / "run-0001/result.json").unlink()
    planted = plant(study)
    assert run_scenario("sim", PING, tmp_path, *SWEEP, "--resume").status == 0
    runs = {name: whole[name] for name in whole if not name.startswith(("figures", "omnetpp", "report"))}
    # With no report, the run that is made again is not recorded and gets no page.
    del runs["run-0001/packets.jsonl"], runs["run-0001/view.html"]
    assert contents(study) == runs | planted


def test_resume_with_nothing_to_do_changes_nothing_and_counts_no_copy(study, tmp_path):
    shutil.copytree(study / "run-0002", study / "run-9002")
    before = contents(study)
    assert run_scenario("sim", PING, tmp_path, *SWEEP, "--resume").status == 0
    assert contents(study) == before


def test_report_removes_stale_figures_and_writes_over_none_of_the_user_s(study):
    planted = plant(study, ["figures/mine.svg", "figures/timeline.svg"])
    (stale := study / "figures/lost-by-rate-7.svg").write_bytes(unsealed_figure("svg"))
    assert motebed("report", study).returncode == 0
    assert planted.items() <= contents(study).items()
    assert not stale.exists()
    assert 'href="figures/timeline-2.svg"' in (study / "report.html").read_text()
    assert {"timeline-2.svg", "timeline-2.pdf", "topology.svg"} <= contents(study / "figures").keys()


def test_report_keeps_figures_that_it_cannot_draw_again(study):
    before = contents(study / "figures")
    for run in study.glob("run-*"):
        shutil.rmtree(run)
    assert motebed("report", study).returncode == 0
    assert contents(study / "figures") == before


def test_export_replaces_an_earlier_export_whole(study, tmp_path):
    planted = plant(study / "omnetpp", ["study.anf", "run-0077.sca"])
    single = run_scenario("sim", PING, tmp_path / "single").folder
    assert export(single, "--out", study / "omnetpp").returncode == 0
    assert contents(study / "omnetpp").keys() == {"run-0001.sca", "run-0001.vec", *planted}


def test_export_writes_over_no_file_of_the_user_s(study, tmp_path):
    planted = plant(tmp_path / "theirs", ["run-0002.vec"])
    refused = export(study, "--out", tmp_path / "theirs")
    assert refused.returncode == 2
    assert "run-0002.vec is not motebed's" in refused.stderr
    assert contents(tmp_path / "theirs") == planted


def test_an_unfinished_study_is_offered_resume_first(study, tmp_path):
    assert "--resume" not in run_scenario("sim", PING, tmp_path, *SWEEP).stderr
    mark_unfinished(study)
    message = run_scenario("sim", PING, tmp_path, *SWEEP).stderr
    assert "already holds results" in message
    assert message.index("--resume") < message.index("--out") < message.index("--overwrite")


@pytest.mark.needs("emulation")
def test_compare_offers_resume_when_only_the_emulation_was_cut_short(made_once, tmp_path):
    for engine in ("sim", "emu"):
        shutil.copytree(made_once, tmp_path / "out" / engine)
    mark_unfinished(tmp_path / "out/emu")
    assert "Add --resume" in run_scenario("compare", PING, tmp_path).stderr


@pytest.mark.needs("emulation")
@pytest.mark.parametrize("flags", [(), ("--overwrite",), ("--resume",)], ids=str)
def test_compare_leaves_a_user_s_compare_csv(flags, tmp_path):
    planted = plant(tmp_path / "out", ["compare.csv"])
    refused = run_scenario("compare", PING, tmp_path, *flags)
    assert refused.status == 2
    assert "compare.csv is not motebed's" in refused.stderr
    assert contents(tmp_path / "out") == planted


@pytest.mark.needs("emulation")
def test_compare_replaces_its_own_table_only_when_asked(tmp_path):
    table = run_scenario("compare", PING, tmp_path, "--duration", "1s").folder / "compare.csv"
    for engine in ("sim", "emu"):
        shutil.rmtree(table.with_name(engine))
    assert "already holds results" in run_scenario("compare", PING, tmp_path).stderr
    before = table.read_text()
    run_scenario("compare", PING, tmp_path, "--overwrite")
    assert table.read_text() != before

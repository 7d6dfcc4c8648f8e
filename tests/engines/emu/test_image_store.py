"""The user's images and their names come through whatever motebed does with their engine."""

import subprocess
import time
import uuid

import pytest
from support.runs import wait_for
from support.saved_archives import saved_archive, tar_of

from motebed.engines.emu.docker import docker_engine, image_store
from motebed.engines.emu.docker.saved_images import nameless_tar, saved_images
from motebed.engines.emu.linux.tools import find_tool
from motebed.errors import CannotRun
from motebed.nodes.outside_program import Image

pytestmark = pytest.mark.needs("docker")

LAYOUTS = {"docker": ("manifest.json",), "both": ("manifest.json", "index.json"), "oci": ("index.json",)}


@pytest.fixture
def client(users_engine):
    with docker_engine.connect(users_engine) as client:
        yield client


@pytest.fixture
def word():
    """Keeps a test's images and names apart from the others' on the engine."""
    return f"w{uuid.uuid4().hex[:8]}"


@pytest.fixture
def provide(client, tmp_path):
    def provide(archive, name=None):
        (path := tmp_path / f"{uuid.uuid4()}.tar").write_bytes(archive)
        return image_store.provide_users(client, Image(name, path, False, None, None, None, {}))

    return provide


@pytest.fixture
def clean_up(provide, word, monkeypatch):
    """Returns a function that acts as a run, a week later, that brings a new image."""

    def clean_up():
        monkeypatch.setattr(image_store, "_IMAGE_LIFE", -60)
        monkeypatch.setattr(image_store, "_in_use", set(), raising=False)
        provide(tar_of({"later": word.encode()}))

    return clean_up


def load(client, images):
    list(client.load_image(saved_archive(images)))


def users_names(client):
    names = ((name, image["Id"]) for image in client.images() for name in image["RepoTags"] or [])
    return {name: image for name, image in names if not name.startswith(("motebed-", "<none>"))}


def word_of(client, image):
    return client.inspect_image(image)["Config"]["Labels"]["word"]


@pytest.mark.parametrize(
    "form",
    [{}, {"catalogues": LAYOUTS["docker"]}, {"compression": "gz"}, {"compression": "xz"}, {"prefix": "./"}],
    ids=str,
)
def test_an_archive_moves_no_name_even_for_a_moment(form, client, provide, word):
    load(client, {f"new-{word}": [f"{word}:1"]})
    before, since = users_names(client), f"{time.time():.6f}"
    image = provide(saved_archive({f"old-{word}": [f"{word}:1", f"{word}:gone"]}, **form))
    assert word_of(client, image) == f"old-{word}"
    assert users_names(client) == before
    events = list(client.events(since, f"{time.time():.6f}", decode=True))
    assert [event["Action"] for event in events] == ["load", "tag"]
    assert events[1]["Actor"]["Attributes"]["name"] == image


def test_what_docker_itself_saved_is_loaded_once(client, word, tmp_path):
    load(client, {word: [f"{word}:1"]})
    (path := tmp_path / "saved.tar").write_bytes(b"".join(client.get_image(f"{word}:1")))
    client.remove_image(f"{word}:1")
    image = Image(f"{word}:1", path, False, None, None, None, {})
    name, since = image_store.provide_users(client, image), f"{time.time():.6f}"
    assert image_store.provide_users(client, image) == name
    assert list(client.events(since, f"{time.time():.6f}")) == []
    assert word_of(client, name) == word
    assert f"{word}:1" not in users_names(client)


@pytest.mark.parametrize("spelling", ["{}", "{}:latest", "docker.io/library/{}", "{}:other"])
def test_image_picks_one_of_several(spelling, client, provide, word):
    archive = saved_archive({f"a-{word}": [f"{word}:a"], word: [f"{word}:latest", f"{word}:other"]})
    assert word_of(client, provide(archive, spelling.format(word))) == word


def test_an_image_saved_by_its_id_is_picked_by_its_id_or_the_engine_s_name(client, provide, word):
    load(client, {word: [f"{word}:1"]})
    archive, known = saved_archive({f"a-{word}": [], word: []}), image_store.id_of(client, f"{word}:1")
    assert [provide(archive, name) for name in (f"{word}:1", known, known[7:19])] == [known] * 3


@pytest.mark.parametrize("name", [None, "another:1"])
def test_an_unclear_choice_loads_nothing(name, client, provide, word):
    before = client.images(quiet=True)
    with pytest.raises(CannotRun, match=f"holds {word}:a, {word}:b. Name one"):
        provide(saved_archive({f"a-{word}": [f"{word}:a"], f"b-{word}": [f"{word}:b"]}), name)
    assert set(client.images(quiet=True)) == set(before)


@pytest.mark.parametrize("compression", ["gz", "xz"])
def test_a_damaged_archive_is_refused(compression, provide, word):
    whole = saved_archive({word: [f"{word}:1"]}, compression=compression)
    with pytest.raises(CannotRun, match="is damaged"):
        provide(whole[: len(whole) // 2])


@pytest.mark.parametrize("own", [[], {"name": "app"}, [{"Layers": 3}], b"text"], ids=str)
def test_a_program_s_own_manifest_does_not_make_its_files_an_image(own, client, provide):
    image = provide(tar_of({"manifest.json": own, "index.json": {"manifests": []}}))
    assert client.inspect_image(image)["Comment"].startswith("Imported")


def test_the_clean_up_removes_only_our_names(client, provide, clean_up, word):
    unused, adopted, renamed = (provide(tar_of({word: bytes([n])})) for n in range(3))
    loaded = provide(saved_archive({word: [f"{word}:1"]}))
    client.tag(adopted, word, "kept")
    client.tag(renamed, "motebed-archive", word)
    client.remove_image(renamed)
    gone = [image_store.id_of(client, name) for name in (unused, loaded)]
    clean_up()
    assert image_store.id_of(client, f"{word}:kept")
    assert image_store.id_of(client, f"motebed-archive:{word}")
    assert [image_store.id_of(client, name) for name in (*gone, adopted)] == [None] * 3


@pytest.mark.parametrize("is_named", [True, False])
def test_an_image_that_the_user_has_gets_no_name_and_outlasts_the_clean_up(
    is_named, client, provide, clean_up, word
):
    names = [f"{word}:1"] if is_named else []
    load(client, {word: names})
    image = provide(saved_archive({word: [f"{word}:1"]}))
    clean_up()
    assert client.inspect_image(image)["RepoTags"] == names


def test_an_image_built_long_ago_is_not_old_when_just_loaded(client, provide, word, monkeypatch):
    image = provide(saved_archive({word: []}))
    monkeypatch.setattr(image_store, "_in_use", set())
    provide(tar_of({word: b""}))
    assert word_of(client, image) == word


def test_one_node_s_old_image_outlasts_the_next_node_s_arrival(client, provide, word, monkeypatch):
    monkeypatch.setattr(image_store, "_IMAGE_LIFE", -60)
    first = provide(tar_of({word: b"1"}))
    provide(tar_of({word: b"2"}))
    assert image_store.id_of(client, first)


@pytest.fixture(scope="module")
def ctr(tmp_path_factory):
    """Gives orders to a containerd of our own, whose importer is the one of Docker's containerd store."""
    folder = tmp_path_factory.mktemp("containerd")
    socket = folder / "socket"
    unused = '"io.containerd.grpc.v1.cri", "io.containerd.internal.v1.opt", "io.containerd.nri.v1.nri"'
    (folder / "settings").write_text(f"version = 2\ndisabled_plugins = [{unused}]\n")
    places = {"config": "settings", "root": "root", "state": "state", "address": socket.name}
    command = [find_tool("containerd"), *(f"--{flag}={folder / name}" for flag, name in places.items())]

    def ctr(*arguments, given=None):
        order = [find_tool("ctr"), f"--address={socket}", *arguments]
        return subprocess.run(order, input=given, capture_output=True, check=True).stdout.decode()

    with subprocess.Popen(["unshare", "--net", *command], stderr=subprocess.DEVNULL) as daemon:
        try:
            wait_for(socket.exists, "containerd")
            yield ctr
        finally:
            daemon.terminate()


@pytest.mark.parametrize("layout", LAYOUTS)
def test_containerd_finds_the_image_and_no_name(layout, ctr, word, tmp_path):
    def imported(archive):
        flags = "--no-unpack", "--all-platforms", "--digests", "--base-name=nameless"
        ctr(f"--namespace={word}", "images", "import", *flags, "-", given=archive)
        rows = ctr(f"--namespace={word}", "images", "list").splitlines()[1:]
        return {row.split()[0]: row.split()[2] for row in rows}

    before = imported(saved_archive({"new": ["device:1"]}, LAYOUTS[layout]))
    old = saved_archive({"other": ["other:1"], "old": ["device:1", "device:2"]}, LAYOUTS[layout])
    (path := tmp_path / "old.tar").write_bytes(old)
    [image] = [image for image in saved_images(path) if image.is_called("device:1")]
    after = imported(b"".join(nameless_tar(path, image)))
    assert before.items() <= after.items()
    [added] = after.keys() - before.keys()
    assert added.startswith("nameless@")
    assert imported(old)["docker.io/library/device:1"] == after[added]

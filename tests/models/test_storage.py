import hashlib
import io
import json
import zipfile
from pathlib import Path

import numpy as np
import pytest

import solarcurve
from solarcurve import InputError
from solarcurve.models import storage
from solarcurve.models.storage import FORMAT_VERSION, read_model, write_model

STATE = {"name": "é", "nested": [{"array": np.arange(6, dtype=np.float32).reshape(2, 3)}], "text": b"tree\n"}


@pytest.fixture
def folder(tmp_path):
    write_model(tmp_path / "model", "test", STATE)
    return tmp_path / "model"


@pytest.mark.parametrize(
    "array", [np.array(2.5), np.zeros((0, 3)), np.arange(6).reshape(2, 3).T, np.arange(9)[::2] > 3, np.ones(3, ">f4")]
)
def test_an_array_of_any_layout_comes_back(folder, array):
    write_model(folder, "test", {"odd": np.ones(3, np.uint8), "array": array})
    loaded = read_model(folder).state["array"]
    np.testing.assert_array_equal(loaded, array, strict=True)
    assert loaded.flags.aligned


def test_arrays_and_bytes_come_back_as_they_were(folder):
    stored = read_model(folder)
    assert (stored.kind, stored.state["name"], stored.state["text"]) == ("test", "é", b"tree\n")
    np.testing.assert_array_equal(stored.state["nested"][0]["array"], STATE["nested"][0]["array"], strict=True)


@pytest.mark.parametrize("name", ["manifest.json", "arrays.bin", "part-0.skops"])
@pytest.mark.parametrize("damage", [lambda path: path.write_bytes(path.read_bytes()[:3]), Path.unlink])
def test_a_truncated_or_missing_file_is_named(folder, name, damage):
    damage(folder / name)
    with pytest.raises(InputError, match=name):
        read_model(folder)


def test_a_newer_format_is_refused_naming_both_versions(folder):
    manifest = json.loads((folder / "manifest.json").read_bytes()) | {"format_version": 99}
    (folder / "manifest.json").write_bytes(json.dumps(manifest).encode())
    with pytest.raises(InputError, match=rf"format version 99.*up to version {FORMAT_VERSION}\b"):
        solarcurve.load(folder)


def test_objects_that_would_need_pickle_are_not_saved(tmp_path):
    with pytest.raises(ValueError, match="pickle"):
        write_model(tmp_path / "model", "test", {"array": np.array([object()])})


def test_saving_replaces_a_model_but_never_other_files(folder):
    write_model(folder, "second", {})
    assert [path.name for path in folder.iterdir()] == ["manifest.json"]
    (folder / "thesis.docx").touch()
    with pytest.raises(InputError, match="other than a saved model"):
        write_model(folder, "third", {})
    assert read_model(folder).kind == "second"


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ('"name"', '"same"'),
        ('"test"', '"regression"'),
        ('"checksum"', '"comment"'),
        (f'"format_version": {FORMAT_VERSION}', '"format_version": 1'),
    ],
)
def test_an_edit_of_the_manifest_is_noticed(folder, old, new):
    path = folder / "manifest.json"
    path.write_text(path.read_text(encoding="utf-8").replace(old, new), encoding="utf-8")
    with pytest.raises(InputError, match=r"manifest\.json was changed"):
        read_model(folder)


def write_by_hand(folder, name, data, state):
    (folder / name).write_bytes(data)
    files = {name: hashlib.sha256(data).hexdigest()}
    manifest = {"format_version": 1, "solarcurve_version": "0.1.0", "kind": "test", "files": files, "state": state}
    (folder / "manifest.json").write_text(json.dumps(manifest), encoding="utf-8")


@pytest.mark.parametrize("fault", [{"shape": [10**12]}, {"offset": 64}, {"dtype": "O"}])
def test_an_array_that_its_file_cannot_hold_is_refused(folder, fault):
    place = {"dtype": "<f8", "shape": [2], "offset": 0} | fault
    write_by_hand(folder, "arrays.bin", bytes(16), {"array": {"$array": place}})
    with pytest.raises(InputError, match=r"manifest\.json is damaged"):
        read_model(folder)


def test_a_zipped_array_whose_header_asks_for_terabytes_is_refused(folder):
    header, zipped = io.BytesIO(), io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": (10**12,)})
    with zipfile.ZipFile(zipped, "w") as archive:
        archive.writestr("a0.npy", header.getvalue())
    write_by_hand(folder, "arrays.npz", zipped.getvalue(), {})
    with pytest.raises(InputError, match=r"arrays\.npz is damaged.*1000000000000"):
        read_model(folder)


def test_arrays_beyond_the_limit_are_neither_read_nor_saved(folder, monkeypatch):
    state = {"zeros": np.zeros(1000)}
    write_model(folder, "test", state)
    monkeypatch.setattr(storage, "MAX_MODEL_BYTES", 5000)
    with pytest.raises(InputError, match=r"arrays\.bin is larger than.*limit"):
        read_model(folder)
    with pytest.raises(InputError, match="limit"):
        write_model(folder, "test", state)
    np.savez_compressed(zipped := io.BytesIO(), **state)
    write_by_hand(folder, "arrays.npz", zipped.getvalue(), {})
    with pytest.raises(InputError, match=r"unpacks to more than.*limit"):
        read_model(folder)


def test_a_load_that_a_save_overtakes_gives_the_new_model(folder, monkeypatch):
    read_manifest = storage._read_manifest

    def overtaken(path):
        manifest = read_manifest(path)
        if manifest["kind"] == "test":
            write_model(folder, "second", {"array": np.ones(3)})
        return manifest

    monkeypatch.setattr(storage, "_read_manifest", overtaken)
    assert read_model(folder).kind == "second"

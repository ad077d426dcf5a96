"""Compressed files and archives."""

import bz2
import gzip
import io
import lzma
import shutil
import tarfile
import zipfile
from pathlib import Path

import numpy as np
import pytest

import kuragrid as kg
from kuragrid.io import archives

CASES = Path(__file__).parents[1] / "cases"


def grid_of(path, **options):
    return kg.io.inspect(path, **options).grid


@pytest.mark.parametrize(("suffix", "module"), [(".gz", gzip), (".bz2", bz2), (".xz", lzma)])
@pytest.mark.parametrize("names", [["two_units.raw", "two_units.dyr"], ["units/edges.csv", "units/nodes.csv"]])
def test_compressed_files_find_their_companions(tmp_path, suffix, module, names):
    packed = [tmp_path / (Path(name).name + suffix) for name in names]
    for name, path in zip(names, packed, strict=True):
        path.write_bytes(module.compress((CASES / name).read_bytes()))
    assert grid_of(packed[0]) == grid_of(CASES / names[0])


def test_a_compressed_node_table(tmp_path):
    (nodes := tmp_path / "buses.csv.gz").write_bytes(gzip.compress((CASES / "units/nodes.csv").read_bytes()))
    assert grid_of(shutil.copy(CASES / "units/edges.csv", tmp_path), nodes=nodes) == grid_of(CASES / "units")


@pytest.mark.parametrize("format", ["zip", "gztar", "tar"])
@pytest.mark.parametrize("name", ["pypsa_three_ports", "circuits", "commas.m"])
def test_archives(tmp_path, format, name):
    (folder := tmp_path / "download").mkdir()
    (shutil.copytree if (CASES / name).is_dir() else shutil.copy)(CASES / name, folder / name)
    (folder / "README.txt").write_text("About this grid")
    assert grid_of(shutil.make_archive(tmp_path / "grid", format, tmp_path, "download")) == grid_of(CASES / name)


def zipped(path, files):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return path


def test_refusals_name_the_archive(tmp_path, monkeypatch):
    case = (CASES / "commas.m").read_bytes()
    with pytest.raises(kg.io.ReadError, match=r"two\.zip holds several files \(a\.m, b\.m\)"):
        kg.read(zipped(tmp_path / "two.zip", {"a.m": case, "b.m": case}))
    (path := tmp_path / "cut.m.gz").write_bytes(gzip.compress(case)[:-20])
    with pytest.raises(kg.io.ReadError, match=r"cut\.m\.gz is damaged"):
        kg.read(path)
    path.write_bytes(gzip.compress(gzip.compress(gzip.compress(case))))
    with pytest.raises(kg.io.ReadError, match="packed more than 2 times"):
        kg.read(path)
    monkeypatch.setattr(archives, "MAX_BYTES", 10**6)
    path.write_bytes(gzip.compress(bytes(2 * 10**6)))
    for bomb in (path, zipped(tmp_path / "bomb.zip", {"a.m": bytes(600_000), "b.m": bytes(600_000)})):
        with pytest.raises(kg.io.ReadError, match="size limit of 1 MB"):
            kg.read(bomb)


def test_members_stay_inside_and_links_are_not_followed(tmp_path):
    outside = tmp_path / "outside.m"
    assert grid_of(zipped(tmp_path / "a.zip", {f"../../..{outside}": (CASES / "commas.m").read_bytes()})).n_nodes
    assert not outside.exists()
    with tarfile.open(tmp_path / "link.tar", "w") as archive:
        link = tarfile.TarInfo("case.m")
        link.type, link.linkname = tarfile.SYMTYPE, str(CASES / "commas.m")
        archive.addfile(link, io.BytesIO())
    with pytest.raises(kg.io.ReadError, match="no grid"):
        kg.read(tmp_path / "link.tar")


def test_damaged_archives_give_a_grid_or_a_read_error(tmp_path):
    rng, case = np.random.default_rng(0), (CASES / "commas.m").read_bytes()
    whole, refused = [gzip.compress(case, mtime=0), zipped(tmp_path / "a.zip", {"a.m": case}).read_bytes()], 0
    for trial in range(200):
        data = bytearray(whole[trial % 2])
        data[rng.integers(4, len(data))] = rng.integers(256)
        (path := tmp_path / "damaged").write_bytes(data)
        try:
            assert grid_of(path).n_nodes == grid_of(CASES / "commas.m").n_nodes
        except kg.io.ReadError:
            refused += 1
    assert refused > 100

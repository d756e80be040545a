import bz2
import gzip
import io
import lzma
import zipfile

import pytest

from solarcurve.errors import InputError
from tests.data.samples import PLAIN, VALUES, same


def zipped(data):
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as written:
        written.writestr("data.csv", data)
    return archive.getvalue()


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, zipped])
def test_packed_files_are_read_and_truncated_ones_refused(files, pack):
    same(files.read(pack(PLAIN.encode())).table.power_kw, VALUES)
    with pytest.raises(InputError, match="cannot be unpacked"):
        files.read(pack(PLAIN.encode())[:-12])


@pytest.mark.parametrize(
    ("name", "encoding"), [("Мощность", "cp1251"), ("発電量", "cp932"), ("Výkon střídače", "cp1250")]
)
def test_the_wanted_names_settle_a_legacy_code_page(files, name, encoding):
    same(files.read(PLAIN.replace("p", name).encode(encoding), columns={"power": name}).table.power_kw, VALUES)


def test_a_missing_file_suggests_its_neighbour(files):
    files.write(PLAIN, "Data.csv.gz")
    with pytest.raises(InputError, match=r'no such file. Did you mean "Data.csv.gz"'):
        files.read()
    with pytest.raises(InputError, match="no file matches"):
        files.read(name="*.xlsx")

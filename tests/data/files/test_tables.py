import gzip
import random
import re

import h5py
import numpy as np
import pytest

from halocal.data import DataError, read_text
from halocal.data.files import text
from halocal.data.files.tables import TextTable

TABLE = """\
# redshift = 0.5
# mass_definition = 200c
# mass_units = Msun/h
# particle_mass = 7.0e6 Msun/h
mass_min,mass_max,c_min,c_max,count
7.0e10,7.0e11,1,2.5,4
7.0e10,7.0e11,2.5,10,1200
7.0e10,7.0e11,10,100,31
7.0e12,7.0e13,1,2.5,0
7.0e12,7.0e13,2.5,10,17
7.0e12,7.0e13,10,100,2
"""
HEAD, ROWS = TABLE[: TABLE.index("7.0e10")], TABLE.splitlines(keepends=True)[5:]
SEMICOLONS = TABLE.replace(",", ";").replace(".", ",")
SAVED_FORMS = {
    "clean": TABLE,
    "byte-order mark": TABLE.encode("utf-8-sig"),
    "UTF-16": TABLE.encode("utf-16"),
    "UTF-16 without a mark": TABLE.encode("utf-16-be"),
    "code page": f"Halos de Genève\n{TABLE}".encode("cp1252"),
    "CRLF": TABLE.replace("\n", "\r\n"),
    "CR": TABLE.replace("\n", "\r"),
    "gzip": gzip.compress(TABLE.encode()),
    "semicolons and decimal commas": SEMICOLONS,
    "spreadsheet padding": SEMICOLONS.replace("\n", ";;\n;;;;;;\n"),
    "tabs": TABLE.replace(",", "\t"),
    "spaces and decimal commas": SEMICOLONS.replace(";", "   "),
    "commented names": TABLE.replace("mass_min", "# mass_min").replace(",", " "),
    "quotes": re.sub(r"[^,\n]+", r'"\g<0>"', TABLE),
    "terminal colours": re.sub(r".+", "\x1b[32m\\g<0>\x1b[0m", TABLE),
    "upper case": TABLE.upper(),
    "titles": f"Table 2: 5 runs of 512 particles\nmass and concentration of halos\n\n{TABLE}",
    "empty rows": TABLE.replace("\n", "\n\n"),
    "Fortran exponents": TABLE.replace("0e", "0D+"),
    "rows in any order": HEAD + "".join(ROWS[::-1]),
    "no last line end": TABLE.rstrip(),
    "logarithms": re.sub(r"7\.0e(1\d)", r"\1.84509804", TABLE.replace("mass_m", "log10_mass_m")),
}


@pytest.mark.parametrize("block_bytes", [text.BLOCK_BYTES, 301])
@pytest.mark.parametrize("form", SAVED_FORMS)
def test_a_table_reads_the_same_however_it_was_saved(form, block_bytes, write, load, monkeypatch):
    monkeypatch.setattr(text, "BLOCK_BYTES", block_bytes)
    target = load(write(SAVED_FORMS[form]), redshift=None)
    assert target.counts.tolist() == [[4, 1200, 31], [0, 17, 2]]
    np.testing.assert_allclose(target.mass_bins, [[11, 12], [13, 14]])
    np.testing.assert_allclose(10**target.concentration_edges, [1, 2.5, 10, 100])
    assert (target.redshift, target.mass_definition) == (0.5, "200c")
    assert target.particle_mass == pytest.approx(1e7)


@pytest.mark.parametrize(
    "content, words",
    [
        (TABLE.replace(",31", ",-31"), "line 8: 'count' is negative"),
        (TABLE.replace(",31", ",NaN"), "line 8: 'count' is NaN"),
        (TABLE.replace(",31", ",3l").replace("\n", "\r\n"), "line 8: '3l' in column 'count'"),
        (TABLE.replace("7.0e10", "#REF!", 1), "line 6: 'REF!'"),
        (TABLE.replace("7.0e12", "6.0e11"), "line 9: the mass bin .* overlaps .* line 6"),
        (TABLE.replace(",10,100", ",9,100"), "line 8: the concentration bin .* overlaps"),
        (TABLE.replace(",10,100", ",11,100"), "line 8: .* gap"),
        (TABLE + ROWS[0], "line 12: the bin repeats"),
        (TABLE.replace(",17", ",0").replace(",2\n", ",0\n"), "line 9: the mass bin .* is empty"),
        (TABLE[:-8], "line 11: .* cut off"),
        (HEAD + "".join(ROWS[:-1]), "line 10: .* cut off"),
        (gzip.compress(TABLE.encode())[:-12], "cut off"),
        (TABLE.encode("utf-16")[:-1], "cut off"),
        (HEAD, "no rows"),
        (SEMICOLONS.replace("1200", "1.200"), "line 7: .* ambiguous"),
        (SEMICOLONS.replace("1200", "1,200"), "thousands separator"),
        (HEAD + "1e11,1e12,1,10,0.25\n1e11,1e12,10,100,0.75\n", "normalised"),
        (TABLE.replace("# mass_units = Msun/h", ""), "target.mass_units"),
        (TABLE.replace("mass_min", "mass_min [Msun]"), "mass_units as both"),
        (TABLE.replace("7.0e1", "1"), "line 6: .* logarithms"),
        (HEAD + "1e11,1e12,0.5,1,3\n1e11,1e12,1,1.5,4\n", "target.concentration_units"),
        (HEAD + "".join(f"1e11,1e12,{c},{c + 1},1\n" for c in range(1, 202)), "limit of 200"),
        (HEAD + "".join(f"{m}e11,{m + 1}e11,1,9,1\n" for m in range(1, 102)), "limit of 100"),
        (HEAD + ROWS[0] * 20_001, "limit of 20000"),
        (TABLE + "1" * 200_000, "line 12: .* limit of 100000 bytes"),
        (b"PK\x03\x04sheet", "spreadsheet"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 60 else "",
)
def test_a_bad_table_is_refused_with_its_cause(content, words, write, refusal):
    message = refusal(write(content))
    assert "target.txt" in message and re.search(words, message)


def test_an_empty_mass_bin_may_be_cut(write, load):
    path = write(TABLE.replace(",17", ",0").replace(",2\n", ",0\n"))
    assert load(path, min_halos=1).counts.tolist() == [[4, 1200, 31]]


def test_a_particle_mass_whose_h_is_in_doubt_is_asked_for(write, refusal):
    assert "target.particle_mass" in refusal(write(TABLE.replace("e6 Msun/h", "e6")), noise="coco")


@pytest.mark.parametrize(("noise", "amplitude"), [(None, 0.1), ("coco", -0.2), ("none", None)])
def test_a_noise_amplitude_in_the_header_holds_unless_the_configuration_names_a_noise(noise, amplitude, write, load):
    assert load(write("# noise_amplitude = 0.1\n" + TABLE), noise=noise).noise_amplitude == amplitude


def test_numbers_are_read_as_python_reads_them(write, seed):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(300, 5)) * 10.0 ** rng.integers(-30, 30, (300, 5))
    rows = ["{:.3e} {:+.17g} {:.40f} {:.0f} {:E}".format(*row) for row in values]
    table = TextTable(write("\n".join(["p q r s t", *rows])))
    read = table.read({column.name: column for column in table.columns}, 300, "")
    expected = [[float(word) for word in row.split()] for row in rows]
    np.testing.assert_allclose(np.column_stack(list(read.values.values())), expected, rtol=5e-16)
    assert read.places.tolist() == list(range(2, 302))


def test_a_damaged_table_raises_nothing_but_a_data_error(write, load, seed):
    rng, refused = random.Random(seed), 0
    for _ in range(300):
        content = bytearray(TABLE.encode())
        for _ in range(2):
            content[rng.randrange(len(content))] = rng.choice(b'\n\0\xff "#,-.09;=[e')
        try:
            assert np.isfinite(load(write(bytes(content))).counts).all()
        except DataError:
            refused += 1
    assert 0 < refused < 300


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_text_is_decoded_and_its_line_ends_made_plain(encoding, write):
    assert read_text(write("# σ8 à la Planck\r\nseed = 1\r".encode(encoding))) == "# σ8 à la Planck\nseed = 1\n"


@pytest.mark.parametrize(
    "keys, words",
    [
        ({"shape": (10**12,), "chunks": (1000,)}, "declares"),
        ({"shape": (9,), "maxshape": (None,), "chunks": (10**8,)}, "chunks"),
    ],
)
def test_a_small_hdf5_file_that_declares_a_huge_array_is_refused(keys, words, tmp_path, refusal):
    with h5py.File(tmp_path / "huge.h5", "w") as file:
        for name in ("Mvir", "c"):
            file.create_dataset(name, dtype="f8", compression="gzip", **keys)
    assert words in refusal(tmp_path / "huge.h5", mass_units="Msun")


def test_a_small_gzip_file_that_holds_a_huge_line_is_refused(write, refusal):
    assert "limit of 100000 bytes" in refusal(write(gzip.compress(TABLE.encode()) + gzip.compress(b"1" * 10**7) * 1000))


def test_text_in_an_unmarked_code_page_is_refused_with_its_line(write):
    with pytest.raises(DataError, match=r"line 2: .*UTF-8"):
        read_text(write("seed = 1\n# Genève".encode("cp1252")))

"""What is no text file is named for what it is."""

import pytest

import setrelay
from party_client.sources.files.output import check_output
from setrelay import SetRelayError

PARQUET = b"PAR1\x15\x04\x15\x10\x15\x14L\x15\x02\x15\x00\x12\x00\x00\xa9\x01\x00\x00PAR1"


@pytest.fixture
def other(tmp_path):
    (path := tmp_path / "other").write_text("PAR1\nPAR2\n")
    return path


@pytest.mark.parametrize("run", [setrelay.diff, setrelay.sync])
@pytest.mark.parametrize("name", ["data", "data.csv"])
def test_a_folder(tmp_path, other, run, name):
    (tmp_path / name).mkdir()
    with pytest.raises(SetRelayError, match=r"is a directory, not a file\n.*list of its files"):
        run(tmp_path / name, other)


@pytest.mark.parametrize(
    ("name", "encoding"), [("a.parquet", None), ("a.csv", "cp1252"), ("a", "binary")]
)
def test_a_parquet_file(tmp_path, other, name, encoding):
    (tmp_path / name).write_bytes(PARQUET)
    with pytest.raises(SetRelayError, match="is a Parquet file"):
        setrelay.diff(tmp_path / name, other, encoding=encoding)


def test_a_text_that_begins_like_parquet(tmp_path, other):
    (tmp_path / "a").write_text("PAR1\n")
    assert setrelay.diff(tmp_path / "a", other)[0].result.difference == 1


def test_standard_output_as_the_output(shell, other):
    (shell.folder / "a").touch()
    shell.run("sync", "a", other, "--output", "/dev/stdout").assert_error("is standard output")


def test_standard_error_is_not_replaced_where_it_is_a_file(capfd, tmp_path):
    (link := tmp_path / "link").symlink_to("/dev/stderr")
    with pytest.raises(SetRelayError, match="is standard error"):
        check_output(link)

"""No test of this suite can come to depend on third-party files unnoticed."""

import pytest

from suites import keep, shared

with pytest.raises(AssertionError) as AT_IMPORT:
    shared(".")


def test_third_party_files_are_refused_at_import():
    AT_IMPORT.match("only the tests in")


def test_third_party_files_are_refused_in_a_test():
    with pytest.raises(AssertionError, match="only the tests in"):
        shared(".")


def test_a_test_that_keeps_documents_must_be_marked():
    with pytest.raises(AssertionError, match="mark this test"):
        keep(b"<Sh-Data/>", "ShDataType.xsd")

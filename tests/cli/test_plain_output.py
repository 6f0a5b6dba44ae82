"""What a newcomer reads: grouped couplings, hints, help and warnings."""

import logging
import re
from pathlib import Path

import pytest

from cutflow import Model
from cutflow.cli.commands import cli as commands

CHAIN = "--config chain --scheme target-6 --units t"


def groups_of(text):
    """For each paragraph of a table, the first words of its lines."""
    paragraphs = [[line.split()[0] for line in each.splitlines() if line[0] != "#"] for each in text.split("\n\n")]
    return {first: names for first, *names in paragraphs}


def test_couplings_come_in_groups_and_negligible_ones_only_with_all(cli, shared):
    short, full = (cli(f"couplings {CHAIN} --ut 40 {more} --data-dir", shared).out for more in ("", "--all"))
    assert groups_of(short)["Spins"] == ["E0", "J1"] and "--all lists" in short and "--all lists" not in full
    groups = groups_of(full)
    assert {"J1", "J2", "J3"} <= set(groups["Spins"]) and {"t0", "tp_s", "V"} <= set(groups["Holes"])
    assert {"U_eff", "V_pair"} <= set(groups["Doublons"])
    (row,) = cli(f"couplings {CHAIN} --ut 40 --format json --data-dir", shared).json()
    listed = groups["Spins"] + groups["Holes"] + groups["Doublons"]
    assert sorted(listed) == sorted(name for name in row if f"change_{name}" in row)
    assert re.search(rf"(?m)^J1 +{row['J1']:.7g} .* \(0\) \(1\) +S_i·S_j$", short)
    assert "not the Hubbard model's V" in short


def test_a_grid_has_a_table_and_a_legend_for_each_group(cli, shared):
    out = cli(f"couplings {CHAIN} --ut 40,50 --data-dir", shared).out
    assert re.findall(r"(?m)^# (Spins|Holes|Doublons):", out) == ["Spins", "Holes", "Doublons"]
    assert "# J1: S_i·S_j, on (0) (1)" in out and "J3" not in out


def test_a_weak_bond_of_the_model_is_never_negligible(cli):
    Path("c.toml").write_text("[model]\nlattice = 'chain'\nhopping = [1, 0, 0.01]\nhopping_sign = 'minus'")
    assert groups_of(cli("couplings --config c.toml --scheme order-2 --ut 40").out)["Spins"] == ["E0", "J1", "J3"]


@pytest.mark.parametrize("command", ["solve", "couplings"])
def test_an_unchecked_verdict_says_what_to_do(cli, command):
    assert "run `cutflow gap`" in cli(f"{command} --scheme nn --ut 16").out
    cli("gap --depth 4 --corners")
    assert "unchecked" not in cli(f"{command} --scheme nn --ut 16").out.lower()


def test_help_cuts_no_line_and_explains_every_option(cli):
    assert "..." not in cli("--help").out.partition("\n")[2]
    options = [
        option for command in commands.commands.values() for option in command.params if option.opts[0][0] == "-"
    ]
    assert [option.opts for option in options if (option.help or "[").startswith("[")] == []


def test_the_api_gives_a_warning_once(caplog):
    for _ in range(3):
        Model("square", bonds=[[[0, 0], [1, 0], 1.0]], hopping_sign="minus")
    assert [record.levelno for record in caplog.records] == [logging.WARNING]


def test_a_scan_gives_a_shared_warning_once_and_says_for_which_models(cli):
    outcome = cli("solve --config chain --scheme order-2 --scan V=0.1:0.5:0.1 --wu 0.9")
    (warning,) = re.findall(r"(?m)^warning: .*", outcome.err)
    assert warning.startswith("warning: at V = 0.1; 3 more; V = 0.5: order-2: the mapping is doubtful")


def test_warnings_that_differ_in_their_numbers_are_summed_up(cli):
    first, rest = re.findall(r"(?m)^warning: .*", cli("solve --scheme nn --wu 0.1:0.7 --ell-max 1").err)
    assert "W/U = 0.1 " in first and "6 more" in rest and "W/U = 0.7 " in rest

import numpy as np
import pytest

from halocal.model.trees.repairs import repair
from halocal.model.trees.rows import Rows

STEPS = 20
REDSHIFTS = np.geomspace(1, 2.5, STEPS) - 1  # 0.048 apart in ln a


def branches(*masses):
    """Each has STEPS rows, from today back. They are all hosts."""
    descendant = np.arange(len(masses) * STEPS) - 1
    descendant[::STEPS] = -1
    mass = np.concatenate([each * (1 + REDSHIFTS) ** -1.0 for each in masses])
    return Rows(mass, np.tile(REDSHIFTS, len(masses)), descendant, np.full(mass.size, -1))


def group(*satellites, inside=range(12)):
    """A central of 1e12 Msun, and halos that lie in it at these snapshots."""
    rows = branches(1e12, *satellites)
    for number in range(1, len(satellites) + 1):
        rows.host[number * STEPS + np.array(inside)] = inside
    return rows


def swapped(rows, snapshots, central=0, satellite=1):
    rows = Rows(*map(np.copy, rows))
    for snapshot in snapshots:
        pair = np.array([central, satellite]) * STEPS + snapshot
        rows.host[rows.host == pair[0]] = pair[1]
        rows.mass[pair], rows.host[pair] = rows.mass[pair[::-1]], [pair[1], -1]
    return rows


def histories(rows):
    """The masses along each branch, from its earliest row, and whether the halo was a host."""
    found = []
    for row in np.flatnonzero(rows.redshift == REDSHIFTS[-1]):
        found.append([])
        while row >= 0:
            found[-1].append((rows.mass[row], rows.host[row] < 0))
            row = rows.descendant[row]
    return found


@pytest.mark.parametrize("snapshots", [[5], [11], [4, 5, 6], [0], range(7)])
@pytest.mark.parametrize("satellite", [1e9, 1e11, 7e11, 0.0])
def test_a_swap_is_undone_however_long_it_lasts(snapshots, satellite):
    clean = group(satellite)
    mended, repairs = repair(swapped(clean, snapshots))
    assert histories(mended) == histories(clean)
    assert (repairs.swaps, repairs.spikes) == (1, 0)
    marked = [max(snapshots)] if 0 in snapshots else list(snapshots)
    assert np.flatnonzero(repairs.rows).tolist() == marked + [STEPS + each for each in marked]


def test_a_swap_is_not_laid_on_another_satellite():
    """A heavier one merges just as the swap ends, and a third gains mass by a jump."""
    clean = group(1e10, 1e11, 2e10)
    clean.descendant[2 * STEPS + 5] = 4
    clean.mass[3 * STEPS : 3 * STEPS + 5] *= 1.5
    assert histories(repair(swapped(clean, [5]))[0]) == histories(clean)


@pytest.mark.parametrize("within_a_third", [[3, 4], [6, 7]])
def test_a_swap_is_undone_next_to_a_passage_through_a_third_halo(within_a_third):
    clean, at = group(1e11, 1e14), np.array(within_a_third)
    clean.host[2 * STEPS :] = -1
    clean.host[at] = clean.host[STEPS + at] = 2 * STEPS + at
    assert histories(repair(swapped(clean, [5]))[0]) == histories(clean)


@pytest.mark.parametrize(("factor", "snapshots"), [(1.5, [3]), (1.3, [10]), (3.0, [6, 7]), (0.5, [3]), (0.1, [8, 9])])
def test_a_spike_or_dip_is_interpolated_across(factor, snapshots):
    clean, spoilt = branches(1e12), branches(1e12)
    spoilt.mass[snapshots] *= factor
    mended, repairs = repair(spoilt)
    assert mended.mass == pytest.approx(clean.mass, rel=1e-12)  # ln M is linear in ln a
    assert (repairs.swaps, repairs.spikes, np.flatnonzero(repairs.rows).tolist()) == (0, 1, snapshots)


def lasting_change(factor, snapshots):
    rows = branches(1e12)
    rows.mass[snapshots] *= factor
    return rows


@pytest.mark.parametrize(
    "rows",
    [
        pytest.param(group(1e11, 9e11), id="infall"),
        pytest.param(group(1e11, inside=[5, 6]), id="a passage"),
        pytest.param(swapped(group(1e11), [5])._replace(mass=group(1e11).mass), id="only the flags swap"),
        pytest.param(lasting_change(2.0, range(6)), id="a major merger"),
        pytest.param(lasting_change(0.5, range(6)), id="stripping"),
        pytest.param(lasting_change(1.5, [0]), id="a jump at the last snapshot"),
        pytest.param(lasting_change(1.5, range(5, 11)), id="a gain that outlasts a crossing time"),
        pytest.param(lasting_change(1.1, [5]), id="noise"),
    ],
)
def test_what_real_halos_do_is_left_as_it_is(rows):
    mended, repairs = repair(rows)
    assert all(np.array_equal(*pair) for pair in zip(mended, rows, strict=True))
    assert not (repairs.swaps or repairs.spikes or repairs.rows.any())

import numpy as np
import pytest

from dcpd_cli.io.wavelengths import to_nanometres

NM = np.array([500.0, 1000.0, 2000.0])


@pytest.mark.parametrize(
    ("units", "values"),
    [
        *((name, NM) for name in ("nm", "Nanometers", "nanometres", "nanomters", "Wavelength (nm)")),
        *((name, NM / 1e3) for name in ("um", "µm", "μm", "Microns", "MICROMETERS", "micro meters")),
        *((name, 1e7 / NM) for name in ("Wavenumber", "cm-1", "cm⁻¹", "1/cm", "cm^-1")),
        ("Millimeters", NM / 1e6),
        ("m", NM / 1e9),
        ("Angstroms", NM * 10),
        ("GHz", 299_792_458 / NM),
    ],
)
def test_a_stated_unit_is_converted_without_remark(units, values):
    found = to_nanometres(values, units=units)
    np.testing.assert_allclose(found.centres_nm, NM)
    assert not found.notes and not found.warnings


@pytest.mark.parametrize("units", [None, "Unknown", "parsecs", "nm", "um"])
@pytest.mark.parametrize("divisor", [1, 1e3])
def test_a_missing_or_impossible_unit_is_told_from_the_range_and_said(units, divisor):
    found = to_nanometres(NM / divisor, NM / divisor / 100, units)
    np.testing.assert_allclose([found.centres_nm, found.fwhm_nm], [NM, NM / 100])
    assert bool(found.notes) == (units in (None, "Unknown"))
    assert bool(found.warnings) == (units in ("parsecs", "um" if divisor == 1 else "nm"))


def test_widths_in_wavenumbers_become_widths_in_nanometres():
    found = to_nanometres(np.array([10000.0]), np.array([10.0]), "wavenumber")
    assert found.fwhm_nm[0] == pytest.approx(1e7 / 9995 - 1e7 / 10005, rel=1e-5)


def test_the_users_unit_is_never_second_guessed():
    np.testing.assert_allclose(to_nanometres(NM, units="nm", override="um").centres_nm, NM * 1e3)


@pytest.mark.parametrize(
    ("values", "units"), [([1, 2, 3], None), ([5, 7], "Index"), ([0, 0], "nm"), ([np.nan], None)]
)
def test_what_is_not_a_wavelength_is_not_taken_for_one(values, units):
    found = to_nanometres(np.array(values, dtype=float), units=units)
    assert found.centres_nm is None and (found.notes or found.warnings)

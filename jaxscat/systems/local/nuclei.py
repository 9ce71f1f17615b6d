"""The names and masses of nuclei."""

MASS_UNIT = 931.494102  # MeV. From helium-4 on, a nucleus is taken to weigh A of these.
NUCLEON_MASSES = {"n": 939.565421, "p": 938.272088}
_LIGHTEST = {
    (1, 1): NUCLEON_MASSES["p"],
    (2, 1): 1875.61294,
    (3, 1): 2808.92113,
    (3, 2): 2808.39161,
}

_SYMBOLS = """
H He Li Be B C N O F Ne Na Mg Al Si P S Cl Ar K Ca Sc Ti V Cr Mn Fe Co Ni Cu Zn Ga Ge As Se Br Kr
Rb Sr Y Zr Nb Mo Tc Ru Rh Pd Ag Cd In Sn Sb Te I Xe Cs Ba La Ce Pr Nd Pm Sm Eu Gd Tb Dy Ho Er Tm Yb
Lu Hf Ta W Re Os Ir Pt Au Hg Tl Pb Bi Po At Rn Fr Ra Ac Th Pa U Np Pu Am Cm Bk Cf Es Fm
"""
ELEMENTS = _SYMBOLS.split()


def channel_of(projectile: str, mass_number: int, charge: int) -> str:
    """Such as "p + 208Pb". The mass number 0 stands for the natural mixture."""
    return f"{projectile} + {mass_number or 'nat'}{ELEMENTS[charge - 1]}"


def mass_of(mass_number: int, charge: int) -> float:
    """In MeV. The natural mixture has the element's mean mass."""
    if (light := _LIGHTEST.get((mass_number or 1, charge))) is not None:
        return light
    if mass_number:
        return MASS_UNIT * mass_number
    import periodictable  # It reads its tables when it is imported.

    return MASS_UNIT * periodictable.elements[charge].mass

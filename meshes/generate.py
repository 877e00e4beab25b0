"""Regenerate each .msh file here from the .geo file of the same name."""

from pathlib import Path

import gmsh


def generate(source: Path) -> Path:
    # Resolved so that a link to a mesh bundled with the package stays a link.
    target = source.with_suffix(".msh").resolve()
    gmsh.initialize(readConfigFiles=False)
    try:
        gmsh.option.setNumber("General.Verbosity", 2)
        gmsh.option.setNumber("Mesh.MshFileVersion", 4.1)
        gmsh.open(str(source))
        gmsh.model.mesh.generate(gmsh.model.getDimension())
        gmsh.write(str(target))
    finally:
        gmsh.finalize()
    return target


if __name__ == "__main__":
    for source in sorted(Path(__file__).parent.glob("*.geo")):
        print(generate(source))

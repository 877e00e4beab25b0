"""Read the mesh that a study names, and give its numbered groups the study's names."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np

from fem_oed.errors import InputError, at, listed
from fem_oed.expressions import require_dimension
from fem_oed.problem.geometry.gmsh import read_gmsh
from fem_oed.problem.geometry.mesh import Section
from fem_oed.problem.geometry.xdmf import read_xdmf
from fem_oed.problem.geometry.xdmf_grids import hdf5_files
from fem_oed.study import Study

_XDMF_SUFFIXES = (".xdmf", ".xmf")
_HDF5_SUFFIXES = (".h5", ".hdf5")

type _Names = Mapping[str, Sequence[str]]
"""By each new name, the groups that it stands for."""


def read_mesh(study: Study) -> Section:
    """Return the mesh that a study gives as a Section, or read it from its files.

    Raises:
        InputError: If the mesh cannot be read or solved on, or lacks a tag that the study names.
    """
    model = study.model
    if model.mesh_unit:
        with at("model.mesh_unit"):
            require_dimension(model.mesh_unit, "m")
            if isinstance(model.mesh, Section):
                raise InputError("applies to mesh files only; a Section is in metres")
    with at("model.mesh"):
        section = model.mesh if isinstance(model.mesh, Section) else _read_files(study)
    if model.mesh_tags is None:
        return section
    return _renamed(section, model.mesh_tags.materials, model.mesh_tags.boundaries)


def mesh_files(study: Study) -> list[Path]:
    """Return the files that hold a study's mesh, with the HDF5 files that those name."""
    paths = list(_named_files(study).values())
    for path in filter(_is_xdmf, paths.copy()):
        paths += hdf5_files(path)
    return paths


def _named_files(study: Study) -> dict[str, Path]:
    """Return the paths of `model.mesh`, by the names that the study gives."""
    mesh = study.model.mesh
    if mesh is None or isinstance(mesh, Section):
        return {}
    names = mesh if isinstance(mesh, list | tuple) else [mesh]
    if not names or not all(isinstance(name, str | PathLike) for name in names):
        raise InputError(
            "expected a Gmsh or XDMF file's name, a list of XDMF files or a fem_oed.Section, "
            f"got {mesh!r:.60}"
        )
    return {str(name): study.locate(name) for name in names}


def _is_xdmf(path: Path) -> bool:
    return path.suffix.lower() in _XDMF_SUFFIXES


def _read_files(study: Study) -> Section:
    files = _named_files(study)
    scale = study.model.mesh_unit.scale if study.model.mesh_unit else 1.0
    others = [name for name, path in files.items() if not _is_xdmf(path)]
    if not others:
        return read_xdmf(files, scale, list(study.materials))
    with at(others[0]):
        path = files[others[0]]
        if path.suffix.lower() in _HDF5_SUFFIXES:
            raise InputError("holds only arrays; name the .xdmf file that describes them")
        if len(files) > 1:
            raise InputError("only XDMF files can be listed together")
        return read_gmsh(path, scale)


def _renamed(section: Section, materials: _Names, boundaries: _Names) -> Section:
    """Return a section in which the groups that have been given names go by those."""
    with at("model.mesh_tags.materials"):
        _require_groups(materials, list(section.regions), "cells")
    with at("model.mesh_tags.boundaries"):
        _require_groups(boundaries, [*section.boundaries, *section.interfaces], "facets")

    inside = [name for name, tags in boundaries.items() if set(tags) & set(section.interfaces)]
    on_surface = {name: tags for name, tags in boundaries.items() if name not in inside}
    named = {tag for tags in boundaries.values() for tag in tags}
    return replace(
        section,
        regions=_merged(section.regions, materials),
        boundaries=_merged(section.boundaries, on_surface),
        interfaces=(*inside, *(tag for tag in section.interfaces if tag not in named)),
    )


def _require_groups(names: _Names, groups: Sequence[str], members: str) -> None:
    named = {tag for tags in names.values() for tag in tags}
    for name, tags in names.items():
        if name in groups and name not in named:
            raise InputError(f'"{name}" is already the name of a group of the mesh')
        for tag in tags:
            if tag not in groups:
                raise InputError(
                    f'"{name}" has the tag "{tag}", which no {members} have; '
                    f"they have {listed(groups) or 'none'}"
                )


def _merged(groups: Mapping[str, np.ndarray], names: _Names) -> dict[str, np.ndarray]:
    """Return the union of the groups under each new name, and then those that are left."""
    named = {tag for tags in names.values() for tag in tags}
    unions = {
        name: np.unique(np.concatenate([groups[tag] for tag in tags]), axis=0)
        for name, tags in names.items()
    }
    return unions | {tag: members for tag, members in groups.items() if tag not in named}

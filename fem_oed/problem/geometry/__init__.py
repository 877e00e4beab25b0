"""The shape of the sample, as a mesh with named regions and boundaries.

- `mesh.py`: `Section`, the mesh as plain arrays. Start here.
- `reference_cell.py`: the vertices, facets and quadrature rules of each type of cell.
- `validity.py`: the checks for tangled, inverted and unjoined cells.
- `point_location.py`: the cell of a section that holds a point.
- `pixels.py`: a grid that is laid over a boundary, as a camera's pixels are.
- `splitting.py`: a section with every cell split.
- `from_dolfinx.py`: the arrays of a section, gathered from a user's DOLFINx mesh.
- `mesh_files.py`: the mesh that a study names, with the study's names for its tags.
- `gmsh.py` and `gmsh_groups.py`: a section from a Gmsh file.
- `xdmf.py` and `xdmf_grids.py`: a section from XDMF files.
- `elements.py`: a section from the elements that a file lists.
- `triangulation.py`: mixed cells, as triangles or tetrahedra.
- `blocks.py`: `Detail`, boxes of material and air, with their tensor-product meshes.
- `grading.py`: where the planes of such a mesh go.
- `layered_wall.py`: `Wall`, a one-dimensional stack of layers that the solver meshes as it needs.
- `thin_layers.py`: a sheet without thickness, as very thin layers of such a wall.
"""

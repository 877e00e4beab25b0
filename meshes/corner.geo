// Two masonry walls, insulated on the outside, meeting on a floor slab whose edge is bare. Millimetres.
// The origin is the outer corner of the slab's underside; z is up.
SetFactory("OpenCASCADE");

side = 1000;
height = 1000;
slab = 200;
insulation = 100;
masonry = 200;
wall = insulation + masonry;

Box(1) = {0, 0, 0, side, side, slab};
Box(2) = {0, 0, slab, side, side, height - slab};
Box(3) = {insulation, insulation, slab, side - insulation, side - insulation, height - slab};
Box(4) = {wall, wall, slab, side - wall, side - wall, height - slab};
BooleanDifference(5) = {Volume{2}; Delete;}{Volume{3};};
BooleanDifference(6) = {Volume{3}; Delete;}{Volume{4}; Delete;};
Coherence;

e = 1e-3;
Physical Volume("masonry") = {6};
Physical Volume("insulation") = {5};
Physical Volume("slab") = {1};
Physical Surface("inside") = Surface In BoundingBox{wall - e, wall - e, slab - e, side + e, side + e, height + e};
Physical Surface("outside") = Surface In BoundingBox{-e, -e, -e, e, side + e, height + e};
Physical Surface("outside") += Surface In BoundingBox{-e, -e, -e, side + e, e, height + e};

Mesh.MeshSizeMin = 150;
Mesh.MeshSizeMax = 150;

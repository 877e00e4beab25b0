// Plan section of half a 600 mm stud bay; x runs across the wall from the inside. Millimetres.
SetFactory("OpenCASCADE");

gypsum = 12.5;
cavity = 140;
sheathing = 15;
half_stud = 22.5;
half_bay = 300;
outside = gypsum + cavity + sheathing;

Rectangle(1) = {0, 0, 0, gypsum, half_bay};
Rectangle(2) = {gypsum, half_stud, 0, cavity, half_bay - half_stud};
Rectangle(3) = {gypsum, 0, 0, cavity, half_stud};
Rectangle(4) = {gypsum + cavity, 0, 0, sheathing, half_bay};
Coherence;

e = 1e-3;
Physical Surface("gypsum") = {1};
Physical Surface("insulation") = {2};
Physical Surface("timber") = {3};
Physical Surface("sheathing") = {4};
Physical Curve("inside") = Curve In BoundingBox{-e, -e, -e, e, half_bay + e, e};
Physical Curve("outside") = Curve In BoundingBox{outside - e, -e, -e, outside + e, half_bay + e, e};

// Far from the stud the flow is one-dimensional.
Field[1] = MathEval;
Field[1].F = "min(11 + 0.11 * y, 30)";
Background Field = 1;
Mesh.MeshSizeExtendFromBoundary = 0;

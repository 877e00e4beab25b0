// ISO 10211, case 2: an insulated roof bridged by an aluminium profile. Millimetres.
SetFactory("OpenCASCADE");

width = 500;
Rectangle(1) = {0, 41.5, 0, width, 6};     // concrete
Rectangle(2) = {0, 36.5, 0, 15, 5};        // wood
Rectangle(3) = {0, 0, 0, width, 1.5};      // aluminium: sheet
Rectangle(4) = {0, 1.5, 0, 1.5, 33.5};     // aluminium: web
Rectangle(5) = {0, 35, 0, 15, 1.5};        // aluminium: flange
Rectangle(6) = {0, 1.5, 0, width, 40};
BooleanDifference(7) = {Surface{6}; Delete;}{Surface{2, 4, 5};};
Coherence;

e = 1e-3;
Physical Surface("concrete") = {1};
Physical Surface("wood") = {2};
Physical Surface("aluminium") = {3, 4, 5};
Physical Surface("insulation") = {7};
Physical Curve("top") = Curve In BoundingBox{-e, 47.5 - e, -e, width + e, 47.5 + e, e};
Physical Curve("bottom") = Curve In BoundingBox{-e, -e, -e, width + e, e, e};

// The gradient is singular at the tip of the flange, so the cells grow away from it.
Field[1] = MathEval;
Field[1].F = "min(0.7 + 0.2 * sqrt((x - 15)^2 + (y - 36.5)^2), min(2.5 + 0.08 * x, 11))";
Background Field = 1;
Mesh.MeshSizeExtendFromBoundary = 0;

// Half of a hot disk's sample, in millimetres, to be turned about the y axis. The disk lies on y = 0.
radius = 6.4;
size = 30;

Point(1) = {0, 0, 0, 1.2};
Point(2) = {radius, 0, 0, 0.08};  // the heat flux jumps at the disk's rim
Point(3) = {size, 0, 0, 8};
Point(4) = {size, size, 0, 14};
Point(5) = {0, size, 0, 8};
For i In {1:5}
  Line(i) = {i, i % 5 + 1};
EndFor
Curve Loop(1) = {1:5};
Plane Surface(1) = {1};

Physical Surface("sample") = {1};
Physical Curve("disk") = {1};

<?xml version="1.0"?>
<!DOCTYPE RTKGEOMETRY>
<RTKThreeDCircularGeometry version="3">
  <SourceToIsocenterDistance>1000</SourceToIsocenterDistance>
  <SourceToDetectorDistance>1500</SourceToDetectorDistance>
  <Projection>
    <GantryAngle>0</GantryAngle>
    <ProjectionOffsetX>2.5</ProjectionOffsetX>
    <Matrix>
      -1500 0 -2.5 2500
      0 -1500 0 0
      0 0 1 -1000
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>90</GantryAngle>
    <Matrix>
      -2.5 0 1500 2500
      0 -1500 0 0
      1 0 0 -1000
    </Matrix>
  </Projection>
</RTKThreeDCircularGeometry>

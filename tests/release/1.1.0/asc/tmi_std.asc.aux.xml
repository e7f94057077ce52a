<PAMDataset>
  <Metadata>
    <MDI key="AREA_OR_POINT">Area</MDI>
    <MDI key="geomagkrig_tag_format">1</MDI>
    <MDI key="geomagkrig_version">1.1.0</MDI>
    <MDI key="layer">std</MDI>
    <MDI key="layers">value,std</MDI>
    <MDI key="long_name">standard deviation of the error</MDI>
    <MDI key="method">kriging</MDI>
    <MDI key="parameters">{"variogram": {"name": "matern32", "partial_sill": 900, "range": 250, "nugget": 0.25, "azimuth": 45, "ratio": 2, "exponent": 1.0}, "fitter": null, "objective": null, "anisotropy": "45:2", "amplitude": "constant", "seed": 0, "thin": 0.0, "blank": 150.0}</MDI>
    <MDI key="units">nT</MDI>
  </Metadata>
  <PAMRasterBand band="1">
    <Description>standard deviation of the error</Description>
    <UnitType>nT</UnitType>
    <ColorInterp>Gray</ColorInterp>
    <Metadata>
      <MDI key="STATISTICS_MAXIMUM">17.07832145690918</MDI>
      <MDI key="STATISTICS_MINIMUM">0.0</MDI>
    </Metadata>
  </PAMRasterBand>
</PAMDataset>

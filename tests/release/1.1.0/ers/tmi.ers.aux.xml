<PAMDataset>
  <Metadata>
    <MDI key="AREA_OR_POINT">Area</MDI>
    <MDI key="geomagkrig_tag_format">1</MDI>
    <MDI key="geomagkrig_version">1.1.0</MDI>
    <MDI key="layer">value</MDI>
    <MDI key="layers">value,std</MDI>
    <MDI key="long_name">magnetic field</MDI>
    <MDI key="method">kriging</MDI>
    <MDI key="parameters">{"variogram": {"name": "matern32", "partial_sill": 900, "range": 250, "nugget": 0.25, "azimuth": 45, "ratio": 2, "exponent": 1.0}, "fitter": null, "objective": null, "anisotropy": "45:2", "amplitude": "constant", "seed": 0, "thin": 0.0, "blank": 150.0}</MDI>
    <MDI key="units">nT</MDI>
  </Metadata>
  <PAMRasterBand band="1">
    <Description>magnetic field</Description>
    <Metadata>
      <MDI key="STATISTICS_MAXIMUM">61.4658203125</MDI>
      <MDI key="STATISTICS_MINIMUM">-40.96793746948242</MDI>
    </Metadata>
  </PAMRasterBand>
<SRS>PROJCRS["WGS 84 / UTM zone 54S",BASEGEOGCRS["WGS 84",ENSEMBLE["World Geodetic System 1984 ensemble",MEMBER["World Geodetic System 1984 (Transit)"],MEMBER["World Geodetic System 1984 (G730)"],MEMBER["World Geodetic System 1984 (G873)"],MEMBER["World Geodetic System 1984 (G1150)"],MEMBER["World Geodetic System 1984 (G1674)"],MEMBER["World Geodetic System 1984 (G1762)"],MEMBER["World Geodetic System 1984 (G2139)"],MEMBER["World Geodetic System 1984 (G2296)"],ELLIPSOID["WGS 84",6378137,298.257223563,LENGTHUNIT["metre",1]],ENSEMBLEACCURACY[2.0]],PRIMEM["Greenwich",0,ANGLEUNIT["degree",0.0174532925199433]],ID["EPSG",4326]],CONVERSION["UTM zone 54S",METHOD["Transverse Mercator",ID["EPSG",9807]],PARAMETER["Latitude of natural origin",0,ANGLEUNIT["degree",0.0174532925199433],ID["EPSG",8801]],PARAMETER["Longitude of natural origin",141,ANGLEUNIT["degree",0.0174532925199433],ID["EPSG",8802]],PARAMETER["Scale factor at natural origin",0.9996,SCALEUNIT["unity",1],ID["EPSG",8805]],PARAMETER["False easting",500000,LENGTHUNIT["metre",1],ID["EPSG",8806]],PARAMETER["False northing",10000000,LENGTHUNIT["metre",1],ID["EPSG",8807]]],CS[Cartesian,2],AXIS["(E)",east,ORDER[1],LENGTHUNIT["metre",1]],AXIS["(N)",north,ORDER[2],LENGTHUNIT["metre",1]],USAGE[SCOPE["Navigation and medium accuracy spatial referencing."],AREA["Between 138°E and 144°E, southern hemisphere between 80°S and equator, onshore and offshore. Australia. Indonesia. Papua New Guinea."],BBOX[-80,138,0,144]],ID["EPSG",32754]]</SRS></PAMDataset>
<PAMDataset>
  <SRS dataAxisToSRSAxisMapping="1,2">PROJCS["WGS 84 / UTM zone 54S",GEOGCS["WGS 84",DATUM["WGS_1984",SPHEROID["WGS 84",6378137,298.257223563,AUTHORITY["EPSG","7030"]],AUTHORITY["EPSG","6326"]],PRIMEM["Greenwich",0,AUTHORITY["EPSG","8901"]],UNIT["degree",0.0174532925199433,AUTHORITY["EPSG","9122"]],AUTHORITY["EPSG","4326"]],PROJECTION["Transverse_Mercator"],PARAMETER["latitude_of_origin",0],PARAMETER["central_meridian",141],PARAMETER["scale_factor",0.9996],PARAMETER["false_easting",500000],PARAMETER["false_northing",10000000],UNIT["metre",1,AUTHORITY["EPSG","9001"]],AXIS["Easting",EAST],AXIS["Northing",NORTH],AUTHORITY["EPSG","32754"]]</SRS>
  <Metadata>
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
    <NoDataValue le_hex_equiv="000000C0FDFFDF47">1.70141000918783E+38</NoDataValue>
    <UnitType>nT</UnitType>
  </PAMRasterBand>
</PAMDataset>

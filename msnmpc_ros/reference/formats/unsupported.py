"""Recognises the formats that cannot be read, and tells the user what to do with each."""

import re

_AS_CSV = 'export its points as CSV'
_DRAW_A_LINE = 'it holds no line to drive; plan a path on it, and save that as CSV'
_GPSBABEL = 'convert it to GPX, for example with gpsbabel'

# Formats are recognised by how the file begins. The first match counts.
_SIGNATURES = (
    (rb'PK\x03\x04.*\.kml', 'a KMZ archive', 'unzip it, and give the KML file inside'),
    (rb'PK\x03\x04.{26}[^\0]*?\.npy', 'a NumPy .npz archive', 'save one array with numpy.save'),
    (rb'PK\x03\x04|\xd0\xcf\x11\xe0', 'a workbook or an archive', 'unpack it, or save it as CSV'),
    (rb'\x1f\x8b|BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd', 'a compressed file', 'unpack it'),
    (rb'#ROSBAG V', 'a ROS 1 bag', 'convert it with rosbags-convert'),
    (rb'MATLAB \d', 'a MATLAB .mat file', 'save its points with writematrix, as CSV'),
    (rb'\x80[\x02-\x05]', 'a Python pickle, which could run code when loaded', _AS_CSV),
    (rb'\x89HDF', 'an HDF5 file', _AS_CSV),
    (rb'PAR1', 'a Parquet file', _AS_CSV),
    (rb'%PDF', 'a PDF document', _AS_CSV),
    (rb'ULog\x01', 'a PX4 log', 'convert it with ulog2kml or ulog2csv'),
    (rb'\0\0\x27\x0a', 'a shapefile', 'convert it to GeoJSON, for example with ogr2ogr'),
    (rb'.{8}\.FIT', 'a Garmin FIT file', _GPSBABEL),
    (rb'\x89PNG|\xff\xd8\xff|P[25]\s+[#\d]', 'an image, not a text file of points', _DRAW_A_LINE),
    (rb'(.*\n)?\$G[A-Z](GGA|RMC),', 'an NMEA log', _GPSBABEL),
    (rb'# \.PCD|VERSION [.\d]+\s+FIELDS|ply\s+format', 'a point cloud', _DRAW_A_LINE),
    (rb'\s*0\s+SECTION\s', 'a DXF drawing', _AS_CSV),
)
_XML_ROOTS = {
    'osm': ('an OpenStreetMap or Lanelet2 map', _DRAW_A_LINE),
    'OpenDRIVE': ('an OpenDRIVE road network', _DRAW_A_LINE),
    'commonRoad': ('a CommonRoad scenario', _DRAW_A_LINE),
    'TrainingCenterDatabase': ('a Garmin TCX file', _GPSBABEL),
    'svg': ('an SVG drawing', _AS_CSV),
    'html': ('a web page', 'download the raw file instead'),
}
_HEAD_BYTES = 4096


def refusal(data: bytes) -> str:
    """Return why a file of a known format is not read, or nothing."""
    if data.startswith(b'version https://git-lfs'):
        return 'a Git LFS pointer, not the file itself; run git lfs pull'
    for signature, name, way_out in _SIGNATURES:
        if re.match(signature, data[:_HEAD_BYTES], re.DOTALL):
            return f'{name}; {way_out}'
    if re.match(rb'\s*<!doctype html', data[:_HEAD_BYTES], re.IGNORECASE):
        return xml_refusal('html')
    return ''


def xml_refusal(root: str) -> str:
    return '; '.join(_XML_ROOTS.get(root, (f'XML of <{root[:30]}>, not GPX or KML', _AS_CSV)))


def document_refusal(document: object, layout: str) -> str:
    """Return why a JSON or YAML document without points is not read."""
    if isinstance(document, dict) and {'image', 'resolution'} <= set(document):
        return f'a map_server map; {_DRAW_A_LINE}'
    return (
        f'{layout} with no line of two or more points; expected a list of points with x and y or '
        'latitude and longitude, a list of [x, y], or lists named x and y'
    )

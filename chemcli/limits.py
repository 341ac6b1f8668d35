"""Bounds on input, set above what real work needs so that a slip is refused at once."""

CONFIG_BYTES = 1 << 20
TABLE_BYTES = 16 << 20
INPUT_BYTES = 160 << 20  # of any file that a config names
TABLE_ROWS = 200_000
WORKBOOK_BYTES = 128 << 20  # unpacked
YAML_DEPTH = 20
YAML_VALUES = 100_000  # counted after aliases are expanded
EXPRESSION_CHARACTERS = 4000
EXPRESSION_TERMS = 1000
EXPRESSION_DEPTH = 150
MESH_CELLS = 1_000_000
BOX_CELLS = 1 << 24  # in a plane or a volume
COARSE_CELLS = 1 << 21  # of a mesh on which an equation is solved there
JACOBIAN_CELLS = 10_000  # of one whose modes or branches are sought
TEETH = 5000  # there
PIXELS = 1 << 24  # of an image or an array
VOXELS = 1 << 25
TRACK_POINTS = 20_000_000
TRACK_TIMES = 1_000_000
DENSE_SPECTRUM_CELLS = 2000
SAVES = 100_000
SAVED_VALUES = 200_000_000
CASES = 10_000
WALKERS = 10**15
STEPS = 10**15  # keeps step counts exact in floating point
INNER_STEPS = 10_000

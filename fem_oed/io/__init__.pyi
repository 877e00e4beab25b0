from .diagnostics import Remark as Remark
from .diagnostics import RemarkKind as RemarkKind
from .diagnostics import describe_lines as describe_lines
from .encoding import WESTERN_CODE_PAGE as WESTERN_CODE_PAGE
from .encoding import decode as decode
from .encoding import read_bytes as read_bytes
from .formats.delphin_m6 import read_m6 as read_m6
from .reader import as_csv as as_csv
from .reader import read_table as read_table
from .result_json import FORMAT as FORMAT  # TRANSITIONAL
from .result_json import RESULT_FORMAT as RESULT_FORMAT
from .result_json import read_result as read_result
from .table import Table as Table
from .tabular.tokens import MONTHS as MONTHS
from .tabulate import is_stuck as is_stuck
from .timestamps.calendar import DAY as DAY
from .timestamps.date_order import parse_datetime as parse_datetime
from .western_toml import WESTERN as WESTERN  # TRANSITIONAL
from .western_toml import parse_western_toml as parse_western_toml
from .western_toml import western_tables as western_tables  # TRANSITIONAL

from . import compat as compat
from .atomic_write import replace_atomically as replace_atomically
from .atomic_write import replacing as replacing  # TRANSITIONAL
from .backups import MANIFEST as MANIFEST
from .backups import RESULT as RESULT
from .backups import Backup as Backup
from .backups import Keeper as Keeper  # TRANSITIONAL
from .backups import author as author  # TRANSITIONAL
from .backups import command_of_result as command_of_result
from .backups import displaced_by as displaced_by
from .backups import latest_result as latest_result
from .checkpoint import Checkpoint as Checkpoint
from .checkpoint import Journal as Journal  # TRANSITIONAL
from .compat import create_mesh as create_mesh
from .compat import geometry_of as geometry_of
from .compat import peak_megabytes as peak_megabytes
from .compat import seeded as seeded
from .compat import with_zeros_simplified as with_zeros_simplified
from .folder_lock import claimed as claimed  # TRANSITIONAL
from .folder_lock import locked_folder as locked_folder
from .folder_lock import locks_reach_all_nodes as locks_reach_all_nodes
from .job import Job as Job
from .job import Progress as Progress
from .job import raise_on_all_ranks as raise_on_all_ranks
from .job import together as together  # TRANSITIONAL
from .startup import start as start
from .startup import versions as versions

"""Tables as services, spreadsheets and people save them."""

from gridsim.files.tables.opening import read_table, table_of_frame
from gridsim.files.tables.table import DataTable

__all__ = ["DataTable", "read_table", "table_of_frame"]
